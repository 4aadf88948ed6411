"""Users' own channels, from NumPy, MATLAB and HDF5 files."""

from linksim.channels.files.channel_file import ChannelFile
from linksim.channels.files.inspection import describe_file

__all__ = ["ChannelFile", "describe_file"]
