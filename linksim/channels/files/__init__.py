"""Users' own channels, from NumPy, MATLAB and HDF5 files."""

from linksim.channels.files.channel_file import ChannelFile

__all__ = ["ChannelFile"]
