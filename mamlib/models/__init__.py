"""The papers' models. Each builder turns parameters into a `Chain`, and a model file can name it.

>>> from mamlib.models import on_off_queue
>>> on_off_queue(sources=16, servers=5).kind
'GI/G/1'
"""

from collections.abc import Callable, Mapping
from types import MappingProxyType

from mamlib.chain import Chain
from mamlib.models.ciardo import bulk_coxian_queue, multiprocessor_scheduling
from mamlib.models.hunt import (
    geometric_jump_chain,
    near_critical_qbd,
    overflow_queue,
    random_environment_queue,
)
from mamlib.models.riska_smirni import bmap_queue, bursty_hyperexponential_server
from mamlib.models.szlavik import on_off_queue

__all__ = [
    "bmap_queue",
    "bulk_coxian_queue",
    "bursty_hyperexponential_server",
    "geometric_jump_chain",
    "multiprocessor_scheduling",
    "near_critical_qbd",
    "on_off_queue",
    "overflow_queue",
    "random_environment_queue",
]

#: All that a model file can name. Each checks its parameters, and the size that they ask for.
BUILDERS: Mapping[str, Callable[..., Chain]] = MappingProxyType(
    {name: globals()[name] for name in __all__}
)
