"""The registry of trade types. Each is one module here and one line in `TRADE_TYPES`."""

from calibrate.book.trade_types.base import TradeType
from calibrate.book.trade_types.basket_option import BasketOptionTrade
from calibrate.book.trade_types.bond import BondTrade
from calibrate.book.trade_types.cds import CdsTrade
from calibrate.book.trade_types.convertible import ConvertibleTrade
from calibrate.book.trade_types.index import IndexTrade
from calibrate.book.trade_types.index_option import IndexOptionTrade
from calibrate.book.trade_types.nth_to_default import NthToDefaultTrade
from calibrate.book.trade_types.option import OptionTrade
from calibrate.book.trade_types.share import ShareTrade
from calibrate.book.trade_types.spread_option import CdsOptionTrade
from calibrate.book.trade_types.tranche import TrancheTrade

# The types' own columns appear in values.csv in this order.
TRADE_TYPES: list[TradeType] = [
    CdsTrade(),
    BondTrade(),
    ConvertibleTrade(),
    ShareTrade(),
    OptionTrade(),
    IndexTrade(),
    TrancheTrade(),
    NthToDefaultTrade(),
    CdsOptionTrade(),
    IndexOptionTrade(),
    BasketOptionTrade(),
]
