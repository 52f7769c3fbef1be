"""The largest sizes accepted. Past them a scenario is refused before it can fill the memory."""

MAX_USERS = 1_000_000
MAX_NODES = 10_000  # the node-to-node tables take 20 bytes a pair: 2 GB here
MAX_SLOTS = 100_000_000
MAX_SIZE = 1_000_000  # of any other count that takes memory: environments, generations, sweeps
MAX_HELD_VALUES = 100_000_000  # environments x users, or the nodes if they are more
MAX_MAGNITUDE = 1e12  # of any real setting or any value from a part: sums and products of such numbers stay finite

# Of files. Each lies above the real data sets.
MAX_UNPACKED_BYTES = 32 << 30  # of one file
MAX_PACKING_RATIO = 250  # real traces shrink by less than 30; a gzip bomb by 500 to 1,000
RATIO_FREE_BYTES = 16 << 20  # what any file may unpack to, whatever its ratio
MAX_LINE_CHARS = 8_000_000
MAX_ELEMENT_CHARS = 64_000_000  # between one XML tag and the next
MAX_ELEMENTS = 5_000_000  # of one tag, in XML that is held whole
MAX_DOCUMENT_CHARS = 500_000_000  # of GeoJSON and GML, which are parsed whole
MAX_FILES = 200_000  # in a folder or an archive
MAX_NESTING = 4  # of archives within archives
MAX_ROWS = 150_000_000  # fixes, or cells of a site table
MAX_TABLE_VALUES = 100_000_000  # of a load or a matrix, at 8 bytes each
MAX_STREET_POINTS = 20_000_000
MAX_USER_SLOTS = 500_000_000  # users x slots of a trace, at 9 bytes each
MAX_METRES = 1e9  # of a coordinate
MAX_SECONDS = 2e11  # of a time: beyond the year 8000
MAX_SPAN_METRES = 2_000_000  # of the nodes, where positions are projected from degrees
