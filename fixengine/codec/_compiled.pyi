# Each has the interface of its Python twin.
from fixengine.codec.conversion import convert as convert
from fixengine.codec.decoder import Decoder as Decoder
from fixengine.codec.decoder import Received as Received
from fixengine.codec.decoder import place as place
from fixengine.codec.encoder import Draft as Draft
from fixengine.codec.encoder import Encoder as Encoder
from fixengine.codec.framer import Framer as Framer
from fixengine.codec.hashes import hash_values as hash_values
from fixengine.codec.headers import amended as amended
from fixengine.codec.headers import body_tags as body_tags
from fixengine.codec.headers import header_values as header_values
from fixengine.codec.message import Message as Message
