"""The release's number, which any module can import."""

__version__ = "0.2.0"
