# Each class has the interface of its Python twin.
from fixengine.codec.decoder import Decoder as Decoder
from fixengine.codec.decoder import Received as Received
from fixengine.codec.encoder import Draft as Draft
from fixengine.codec.encoder import Encoder as Encoder
from fixengine.codec.framer import Framer as Framer
from fixengine.codec.hashes import hash_values as hash_values
from fixengine.codec.message import Message as Message
