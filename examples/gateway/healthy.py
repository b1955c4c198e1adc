"""A health check for an image with no curl: python healthy.py http://HOST:PORT/PATH, or tcp://HOST:PORT."""

import sys
from http.client import HTTPConnection
from urllib.parse import urlsplit

url = urlsplit(sys.argv[1])
connection = HTTPConnection(url.netloc, timeout=4)
try:
    connection.connect()
    if url.scheme == "http":
        connection.request("GET", url.path)
        if (status := connection.getresponse().status) != 200:
            sys.exit(f"not healthy: status {status}")
except OSError as error:
    sys.exit(f"not healthy: {error}")
