"""Made-up exports in the layouts of real systems give the weekly table that pandas makes."""

import numpy as np
import pandas as pd
import pytest

import firstmover as fm
from firstmover.logs import read_log


def weekly(lines, product="sku", by_store=True):
    """By week, store and product: the units and the mean price."""
    week = lines.time.dt.to_period("W").dt.start_time.dt.strftime("%Y-%m-%d")
    keys = [week, *[lines.store] * by_store, lines[product]]
    sums = lines.groupby(keys)[["units", "total"]].sum()
    return {key: (x.units, round(x.total / x.units, 6)) for key, x in sums.iterrows()}


def read(result, export):
    spec = result._game.spec
    log = read_log(spec, export)
    values = dict(zip(spec.setting_names, log.settings, strict=True))
    labels = [np.array(log.labels[x])[values[x].astype(int)] for x in log.labels]
    keys = zip(map(log.round_name, log.rounds), *labels, strict=True)
    rows = zip(keys, log.responses[0, 0], values["price"].round(6), strict=True)
    return {key: (units, price) for key, units, price in rows if units}


def with_lines(lines, count=20, **cells):
    """Add copies of some lines, as orders of their own, with these cells changed."""
    extra = lines[50 : 50 + count].assign(order=9000 + np.arange(count) // 2, **cells)
    return pd.concat([lines, extra]).sort_values(["order"], kind="stable", ignore_index=True)


def shopify(lines):
    x = with_lines(lines.assign(status="paid"), status="voided")
    first = ~x.order.duplicated()
    return {
        "Name": "#" + x.order.astype(str),
        "Financial Status": x.status.where(first),
        "Paid at": (x.time + pd.Timedelta(days=2)).where(first),
        "Currency": np.where(first, "USD", ""),
        "Subtotal": x.groupby("order").total.transform("sum").where(first),
        "Shipping": np.where(first, "4.90", ""),
        "Total": (x.groupby("order").total.transform("sum") + 4.9).where(first),
        "Created at": x.time.dt.strftime("%Y-%m-%d %H:%M:%S -0500"),
        "Lineitem quantity": x.units,
        "Lineitem name": x.name,
        "Lineitem price": x.price,
        "Lineitem compare at price": x.usual + 1,
        "Lineitem sku": x.sku,
        "Location": x.store.where(first),
    }


def square(lines):
    x = with_lines(lines, name="Custom Amount", sku="", total=12.5)
    x = with_lines(x, 4, units=-1, total=-3.49)
    money = lambda values: values.map("${:.2f}".format).str.replace("$-", "-$")  # noqa: E731
    return {
        "Date": x.time.dt.strftime("%m/%d/%Y"),
        "Time": x.time.dt.strftime("%H:%M:%S"),
        "Time Zone": "Eastern Time (US & Canada)",
        "Category": "None",
        "Item": x.name,
        "Qty": x.units * 1.0,
        "Price Point Name": "Regular",
        "SKU": x.sku,
        "Gross Sales": money(x.total * 1.2),
        "Discounts": money(x.total * -0.2),
        "Net Sales": money(x.total),
        "Transaction ID": x.order,
        "Event Type": np.where(x.units < 0, "Refund", "Payment"),
        "Location": x.store,
        "Unit": "ea",
        "Count": x.units,
    }


def woocommerce(lines):
    x = with_lines(lines.assign(status="Completed"), status="Cancelled")
    return {
        "Order Number": x.order,
        "Order Status": x.status,
        "Order Date": x.time.dt.strftime("%Y-%m-%d %H:%M"),
        "First Name (Billing)": "Ann",
        "Order Total Amount": x.groupby("order").total.transform("sum"),
        "SKU": x.sku,
        "Item #": x.groupby("order").cumcount() + 1,
        "Item Name": x.name,
        "Quantity (- Refund)": x.units,
        "Item Cost": x.price,
    }


def amazon(lines):
    x = with_lines(lines.assign(status="Shipped"), status="Cancelled", units=0, total=np.nan)
    return {
        "amazon-order-id": "402-" + x.order.astype(str),
        "purchase-date": x.time.dt.strftime("%Y-%m-%dT%H:%M:%S+00:00"),
        "last-updated-date": x.time + pd.Timedelta(days=3),
        "order-status": x.status,
        "sales-channel": "Amazon.de",
        "product-name": x.name,
        "sku": x.sku,
        "asin": "B0" + x.sku,
        "quantity": x.units,
        "currency": "EUR",
        "item-price": x.total,
        "item-tax": x.total * 0.19,
        "shipping-price": 3.99,
    }


def sap(lines):
    x = with_lines(lines.assign(kind="F2"), kind="RE")
    return {
        "VBELN": x.order,
        "POSNR": 10 * x.groupby("order").cumcount() + 10,
        "FKART": x.kind,
        "FKDAT": x.time.dt.strftime("%Y%m%d"),
        "WERKS": x.store,
        "MATNR": x.sku,
        "ARKTX": x.name,
        "FKIMG": x.units.map("{},000".format),
        "NETWR": x.total,
        "WAVWR": (x.cost * x.units).round(2),
        "WAERK": "EUR",
    }


CONTINENT = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"}


@pytest.mark.parametrize(
    ("layout", "csv", "by_store"),
    [
        (shopify, {}, True),
        (square, {}, True),
        (woocommerce, {}, False),
        (amazon, {"sep": "\t"}, False),
        (sap, CONTINENT, True),
    ],
)
def test_a_known_system(draft, lines, layout, csv, by_store):
    result, export = draft(pd.DataFrame(layout(lines)), csv)
    assert result.system.lower() == layout.__name__
    assert read(result, export) == weekly(lines, by_store=by_store)
    assert sum(each.lines for each in result.set_aside) == result.lines - len(lines)


def test_a_line_s_whole_cost_gives_the_cost_of_a_unit(draft, lines):
    result, export = draft(pd.DataFrame(sap(lines)), CONTINENT, margin=None)
    spec = result._game.spec
    costs = read_log(spec, export).settings[spec.setting_names.index("unit_cost")]
    assert set(costs) == set(lines.cost)


@pytest.mark.parametrize(
    ("headers", "charge", "encoding"),
    [
        ("Belegdatum;Filiale;Artikel-Nr.;Bezeichnung;Menge;Einzelpreis", "Versandkosten", "cp1252"),
        ("Datum;Markt;Artikelnummer;Artikel;Stückzahl;Umsatz (€)", "Pfand 0,25", "cp1252"),
        (
            "Date de vente;Magasin;Référence;Désignation;Qté;Prix unitaire TTC",
            "Frais de port",
            "utf-8",
        ),
        (
            "Fecha;Tienda;Código de producto;Descripción;Cantidad;Importe",
            "Gastos de envío",
            "cp1252",
        ),
        ("Data;Punto vendita;Codice articolo;Descrizione;Quantità;Prezzo", "Sconto 10%", "utf-16"),
        ("Data da venda;Loja;Código do artigo;Descrição;Qtd;Valor total", "Portes", "utf-8-sig"),
        ("Orderdatum;Winkel;Artikelcode;Omschrijving;Aantal;Stukprijs", "Verzendkosten", "utf-8"),
        ("Data sprzedaży;Sklep;Kod towaru;Nazwa;Ilość;Wartość brutto", "Wysyłka", "cp1250"),
        ("Datum;Butik;Artikelnr;Benämning;Antal;À-pris", "Frakt", "cp1252"),
        ("InvoiceDate;branch_id;StockCode;Description;QTY;UnitPrice", "Shipping (DHL)", "utf-8"),
    ],
)
def test_a_language(draft, lines, headers, charge, encoding):
    money = (
        "total"
        if headers.split(";")[-1].startswith(("Umsatz", "Importe", "Valor", "Wart"))
        else "price"
    )
    table = with_lines(lines, name=charge, sku="X-1", price=4.9, total=4.9, units=1)
    table = table[["time", "store", "sku", "name", "units", money]]
    result, export = draft(
        table.set_axis(headers.split(";"), axis=1), CONTINENT | {"encoding": encoding}
    )
    assert read(result, export) == weekly(lines)
    assert not [x for x in result.warnings if x.code == "guessed_column"]


def test_next_week_s_export_needs_no_flag_though_its_dates_could_be_read_two_ways(
    draft, lines, tmp_path
):
    table = lines[["time", "store", "sku", "units", "price"]]
    result, _ = draft(table, CONTINENT)
    week = lines.time.between("2026-02-02", "2026-02-09")
    table[week].to_csv(tmp_path / "week.csv", index=False, **CONTINENT)
    assert read(result, tmp_path / "week.csv") == weekly(lines[week])


def test_unknown_headers_are_told_by_their_contents(draft, lines):
    table = lines[["total", "time", "name", "price", "units"]].set_axis([*"abcde"], axis=1)
    result, export = draft(table, {})
    assert result.columns == {"week": "b", "product": "c", "units": "e", "price": "d"}
    assert read(result, export) == weekly(lines, "name", by_store=False)
    assert sum(x.code == "guessed_column" for x in result.warnings) == 4


def test_a_price_that_grows_with_the_quantity_is_a_total(draft, lines):
    table = lines[["time", "store", "sku", "units", "total"]].rename(columns={"total": "Price"})
    assert read(*draft(table)) == weekly(lines)


def test_an_item_s_sizes_are_products_of_their_own(draft, lines):
    large = lines.sku > "A-20"
    table = lines[["time", "store", "units", "price"]].assign(
        Item=np.where(lines.sku.isin(["A-10", "A-30"]), "Latte", "Tea"),
        Size=np.where(large, "L", ""),
    )
    named = lines.assign(name=table.Item + np.where(large, " / L", ""))
    assert read(*draft(table, {})) == weekly(named, "name")


def test_lines_without_a_quantity_are_single_items_once_that_is_said(draft, lines):
    table = lines.loc[lines.index.repeat(lines.units), ["time", "store", "sku", "price"]]
    with pytest.raises(fm.LogError, match="--column units=1 if each line is one item"):
        draft(table)
    assert read(*draft(table, {}, columns={"units": "1"})) == weekly(lines)


@pytest.mark.parametrize("time", [["Week"], ["Year", "Week"]])
def test_weeks_may_be_numbers(draft, lines, time):
    table = lines.assign(Year=2026, Week=lines.time.dt.isocalendar().week)
    found = read(*draft(table[[*time, "store", "sku", "units", "price"]], {}))
    assert sorted(found.values()) == sorted(weekly(lines).values())


@pytest.mark.parametrize(
    ("extra", "flags"),
    [
        (
            lambda x: {"Preis netto": x.price / 1.19},
            "--column price=price or --column price='Preis netto'",
        ),
        (lambda x: {"Qty": x.units[::-1].to_numpy()}, "--column units=units or --column units=Qty"),
        (lambda x: {"Invoice date": x.time[::-1].to_numpy()}, "--column week='Invoice date'"),
        (lambda x: {"Branch": x.order % 3}, "--column store=Branch or --column store=store"),
    ],
)
def test_columns_that_could_be_read_two_ways(draft, lines, extra, flags):
    table = lines[["time", "store", "sku", "units", "price"]].assign(**extra(lines))
    with pytest.raises(fm.LogError, match=f"could each be .* {flags}"):
        draft(table)
    own = {"week": "time", "store": "store", "units": "units", "price": "price"}
    assert read(*draft(table, columns=own)) == weekly(lines)


@pytest.mark.parametrize(
    ("table", "says"),
    [
        (
            {
                "Date": ["2026-01-05", "2026-01-06"],
                "Payee": ["Rent", "Gas"],
                "Amount": [-900.5, -40.2],
            },
            "it has the date of the sale in 'Date'.* not the quantity",
        ),
        (
            {"day": ["2026-01-05", "2026-01-06"], "temp": [3.5, 4.1], "humidity": [80, 71]},
            "not the quantity sold or the price",
        ),
        ({"price": [30, 40], "choice": ["buy", "leave"]}, "--column week=HEADER.*'firstmover new'"),
        ({"date": [], "price": [], "units": []}, "no rows"),
    ],
)
def test_a_file_that_is_not_sales(draft, table, says):
    with pytest.raises(fm.LogError, match=says):
        draft(pd.DataFrame(table), {})
