"""The built-in families, one to a file."""

from bayesfh.transforms.families.arcsine import Arcsine
from bayesfh.transforms.families.arcsine_power import ArcsinePower
from bayesfh.transforms.families.asinh_exp import AsinhExp
from bayesfh.transforms.families.bounded_box_cox import BoundedBoxCox
from bayesfh.transforms.families.bounded_logit import BoundedLogit
from bayesfh.transforms.families.box_cox import BoxCox
from bayesfh.transforms.families.dual import Dual
from bayesfh.transforms.families.dual_logistic import DualLogistic
from bayesfh.transforms.families.identity import Identity
from bayesfh.transforms.families.log import Log
from bayesfh.transforms.families.log_shift import LogShift
from bayesfh.transforms.families.logit import Logit
from bayesfh.transforms.families.modulus import Modulus
from bayesfh.transforms.families.power import Power
from bayesfh.transforms.families.signed_power import SignedPower
from bayesfh.transforms.families.sinh_arcsinh import SinhArcsinh
from bayesfh.transforms.families.yeo_johnson import YeoJohnson
from bayesfh.transforms.family import Family

_BUILT_IN: tuple[type[Family], ...] = (
    Identity,
    Log,
    LogShift,
    BoxCox,
    Power,
    Dual,
    DualLogistic,
    SignedPower,
    Modulus,
    YeoJohnson,
    Logit,
    BoundedLogit,
    BoundedBoxCox,
    Arcsine,
    ArcsinePower,
    SinhArcsinh,
    AsinhExp,
)
FAMILIES = {family.name: family for family in _BUILT_IN}
