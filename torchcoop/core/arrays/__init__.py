"""Users' arrays as tensors, and checks that they hold what an argument means."""

from torchcoop.core.arrays.axes import as_axes, for_axes, from_axes, interleaved
from torchcoop.core.arrays.contents import as_bits, check_llrs, doubt_bits, doubt_column
from torchcoop.core.arrays.conversion import KindError, as_real, as_tensor, widened
from torchcoop.core.arrays.kernels import flat_memory, kernel_for, suits_kernels
from torchcoop.core.arrays.rehearsal import acts_as, rehearsal
from torchcoop.core.arrays.trust import doubt, is_transformed, is_trusted, readable, trusted
