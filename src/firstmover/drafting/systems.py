"""The exports of well-known systems, whose headers alone would mislead.

Amazon's `item-price` is a line's total, WooCommerce's `Item Cost` is its price, and Shopify's
`Name` is the order's number.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from firstmover.drafting.headers import compact


class System(NamedTuple):
    name: str
    #: Headers that together only this system writes.
    marks: str
    #: For each role, the headers that have it, best first. With none, the export lacks that role.
    roles: Mapping[str, str]
    #: By header, the values of lines that are no sale.
    no_sales: Mapping[str, tuple[str, ...]] = {}

    def headers(self, role: str) -> list[str]:
        return [compact(header) for header in self.roles[role].split("|") if header]


_SAP_CREDITS = ("RE", "G2", "S1", "S2", "F5", "F8")
SYSTEMS = (
    System(
        "Shopify",
        "Lineitem quantity|Lineitem price",
        {
            "date": "Created at|Paid at",
            "code": "Lineitem sku",
            "name": "Lineitem name",
            "units": "Lineitem quantity",
            "price": "Lineitem price",
            "order": "Name",
        },
    ),
    System(
        "Square",
        "Price Point Name|Qty",
        {
            "date": "Date",
            "code": "SKU",
            "name": "Item",
            "variant": "Price Point Name",
            "units": "Qty",
            "price": "",
            "revenue": "Net Sales|Product Sales|Gross Sales",
        },
    ),
    System(
        "WooCommerce",
        "Item Cost|Order Number",
        {
            "code": "SKU|Variation Id|Product Id",
            "name": "Item Name|Product Name|Name",
            "units": "Quantity|Quantity (- Refund)",
            "price": "Item Cost",
            "unit_cost": "Cost of goods",
        },
    ),
    System(
        "Amazon",
        "item-price|purchase-date|sku",
        {
            "date": "purchase-date",
            "store": "sales-channel",
            "code": "sku",
            "name": "product-name",
            "units": "quantity|quantity-purchased|quantity-shipped",
            "price": "",
            "revenue": "item-price",
        },
    ),
    System(
        "Amazon",
        "settlement id|product sales",
        {
            "date": "date/time",
            "store": "marketplace",
            "code": "sku",
            "name": "description",
            "price": "",
            "revenue": "product sales",
        },
    ),
    System(
        "SAP",
        "MATNR|NETWR",
        {
            "date": "FKDAT|AUDAT|BUDAT|ERDAT",
            "store": "WERKS",
            "code": "MATNR",
            "name": "ARKTX|MAKTX",
            "units": "FKIMG|KWMENG|MENGE",
            "price": "",
            "revenue": "NETWR",
            "unit_cost": "WAVWR",
            "currency": "WAERK|WAERS",
        },
        {"FKART": _SAP_CREDITS, "FKSTO": ("X",), "SHKZG": ("X",)},
    ),
    System(
        "SAP",
        "Material|Net Value",
        {"code": "Material|Material Number", "price": "", "revenue": "Net Value"},
        {"Billing Type": _SAP_CREDITS},
    ),
    System(
        "SAP",
        "Material|Nettowert",
        {"code": "Material|Materialnummer", "price": "", "revenue": "Nettowert"},
        {"Fakturaart": _SAP_CREDITS},
    ),
)


def system_of(headers: Collection[str]) -> System | None:
    """Return the system that writes these headers, if one is known."""
    found = set(map(compact, headers))
    return next((x for x in SYSTEMS if found >= set(map(compact, x.marks.split("|")))), None)
