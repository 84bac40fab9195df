"""Words that vendors use in headers and dates, in lower case and without accents."""

import re
from functools import lru_cache

from gridii._text import folded

_RUN_TOGETHER = r"\b(adj|adjusted|reali[sz]ed)(?=close|open|high|low|var|vol)"


@lru_cache(maxsize=4096)
def words(name: str) -> frozenset[str]:
    """Split a name into its folded words, so that "AdjClose_2" gives "adj" and "close". A percent sign is a word."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return frozenset(re.findall(r"[^\W\d_]+|%", re.sub(_RUN_TOGETHER, r"\1 ", folded(spaced))))


def word_set(text: str) -> frozenset[str]:
    """Make a set of folded words from those that spaces separate."""
    return frozenset(folded(text).split())


ADJUSTED = word_set("adj adjusted ajustado ajusté ajustée bereinigt angepasst rettificata rettificato 調整後終値")
CLOSE = word_set(
    "close closing last settle settlement schluss schlusskurs schlusspreis zuletzt letzter clôture fermeture dernier "
    "cierre último ultima chiusura fechamento fecho slot slotkoers laatste zamknięcie ostatnio stängning "
    "stängningskurs slutkurs senaste kapanış şimdi закрытие закрытия 終値 收盘 收盘价 收盤 收盤價 收市价 收市價 종가"
)
LAST = word_set("last zuletzt letzter dernier último ultima laatste ostatnio senaste")  # of the closes, the last trade
PRICE = word_set(
    "price prices prc px preis kurs prix cours precio preço prezzo koers prijs cena pris fiyat цена 価格 价格 價格 "
    "가격 nav"
)
RETURN = word_set(
    "return returns ret logret logreturn logreturns rendite renditen rendement retorno rendimiento rendimento "
    "доходность 收益率 수익률"
)
NOT_CLOSE = word_set("pre prev previous prior vortag anterior open high low bid ask change chg % log")
PREVIOUS = word_set("pre prev previous prior yesterday anterior précédent précédente vorheriger")
PREVIOUS_CLOSE = word_set(
    "preclose prevclose previousclose priorclose vortag vortagesschluss vortageskurs veille 前收盘价 前收盘 前收 昨收 "
    "昨收价 昨收盘 昨收盘价 前收盤價 昨收價 前日終値 전일종가"
)
NOT_PRICE = word_set(
    "volume vol volumen volumi wolumen umsatz stück turnover trades tradecount count shares qty quantity size "
    "dividend dividends volatility variance residual split splits openint interest id permno flag flags объем 出来高 "
    "売買高 成交量 成交额 成交金额 成交金額 成交股數 거래량"
)
BARS = word_set("open high low")
OPEN = word_set(
    "open opening erster eröffnung eröffnungskurs ouverture apertura abertura otwarcie öppning açılış открытие откр "
    "始値 开盘 开盘价 開盤 開盤價 開市價 시가"
)
HIGH = word_set(
    "high highest max maximum hoch tageshoch höchst haut máximo máxima massimo hoog hoogste najwyższy högsta yüksek "
    "максимум макс 高値 最高 最高价 最高價 고가"
)
LOW = word_set(
    "low lowest min minimum tief tagestief tiefst bas mínimo mínima laag laagste najniższy lägsta düşük минимум мин "
    "安値 最低 最低价 最低價 저가"
)
# These leave a price's name a plain one.
QUALIFIERS = word_set("usd eur gbp jpy chf cny inr brl try rub in de di 元 円")
ASSET = word_set("ticker symbol tic permno isin ric cusip")
CODE = ASSET | {"code", "ts", "asset"}  # which may also be a trade's condition or the like
CASH = word_set("cash bargeld barbestand kasse liquidität liquidités efectivo")
DATE = word_set(
    "date dates datetime timestamp time timeline ts t dt day period month year unix epoch datum zeit zeitpunkt fecha "
    "data dato tarih дата 日付 年月日 取引日 日期 交易日期 交易日 날짜 일자"
)
TIME = word_set("time zeit uhrzeit heure hora ora tijd czas время 時刻 时间 時間 시간")
METADATA = word_set("last update updated release released publication format unit type source start end")
FIELDS = ADJUSTED | CLOSE | PRICE | RETURN | BARS | {"volume", "rv"}
HEADER = ADJUSTED | CLOSE | PRICE | RETURN | DATE | TIME


_MISSING_SIGNS = "", ".", "..", "...", "-", "--", "---", "–", "—", "?", ":", "*"
_MISSING_PHRASES = "#n/a n/a", "n. a.", "k. a.", "no data", "not available"
_MISSING_WORDS = word_set(
    r"na n/a n.a. n.a nan -nan nat <na> null none nil nd n/d n.d. n.v. k.a. missing holiday closed \n "
    "#n/a #na #nv #n/d #n/b #н/д #value! #wert! #div/0! #num! #ref!"
)
MISSING = _MISSING_WORDS.union(_MISSING_SIGNS, _MISSING_PHRASES)

# The starts of month names in English, German, French, Spanish, Italian, Portuguese, Dutch, the Nordic languages,
# Polish, Russian and Turkish.
_MONTHS = (
    "jan jän ene gen sty янв oca",
    "feb fév fev lut фев şub",
    "mar mär mrz maa mrt мар",
    "apr avr abr kwi апр nis",
    "may mai mag mei maj май мая",
    "jun juin giu cze июн haz",
    "jul juil lug lip июл tem",
    "aug aoû ago sie авг ağu",
    "sep set wrz сен eyl",
    "oct okt ott out paź окт eki",
    "nov lis ноя kas",
    "dec dez déc dic des gru дек ara",
)
_MONTH_OF = {start: month for month, starts in enumerate(_MONTHS, 1) for start in word_set(starts)}


def month_of(word: str) -> int | None:
    """Give the month, from 1, whose name a folded word starts like, or None."""
    return _MONTH_OF.get(word[:4]) or _MONTH_OF.get(word[:3])
