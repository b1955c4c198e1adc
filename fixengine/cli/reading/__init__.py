"""The parts of `fixengine decode`. Bytes pass through source, scanner, interpreter, selection and views."""
