# Each has the interface of its Python twin.
from fixengine.store.parts import pack_parts as pack_parts
from fixengine.store.record import bounds_of as bounds_of
from fixengine.store.record import pack_commit as pack_commit
from fixengine.store.record import pack_part as pack_part
