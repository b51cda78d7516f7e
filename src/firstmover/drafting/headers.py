"""What a header says that its column holds, in the main European languages.

A header is compared without case, accents or spaces. It names a role if it is one of the role's
words, with any of that role's qualifiers before and after it. So `Lineitem quantity`, `UnitPrice`
and `Verkaufsmenge` all match, and `Shipping price` does not.
"""

import re
import unicodedata
from functools import lru_cache

from firstmover.logs.tables.spelling import label
from firstmover.logs.tables.table import Row, Vocabulary

_LINKS = "of de du des d la le l del della di do da van per par por pro je in en s"
_GOODS = (
    "product products item items article articles artikel artikl produkt produit producto articulo "
    "prodotto articolo produto artigo towar towaru produktu vare vara tuote zbozi material goods "
    "merchandise stock lineitem"
)
_SOLD = (
    "sale sales sold selling sell verkauf verkauft verkaufte vk vente ventes vendu vendue vendues "
    "vendus venta ventas vendida vendidas vendidos vendita venduta venduti vendute venda vendas "
    "verkoop verkocht sprzedazy sprzedana forsaljning salg solgt weekly daily"
)
_LINE = "line row zeile position pos ligne linea riga linha regel"
_TAXED = (
    "net netto neto nette liquido gross brutto brut bruto lordo ht ttc incl excl inkl exkl ex inc "
    "vat tax mwst tva iva btw con sin"
)
_MONEY = "eur euro usd gbp chf pln sek nok dkk czk cad aud local"
_NUMBER = (
    "id no nr num number nummer numero code codigo codice cod kod key ref reference referencia"
)
_NAME = "name title nom nombre nome naam nazwa namn navn nazev"
_RECEIPT = (
    "order invoice transaction receipt ticket basket bill billing purchase document bestell "
    "bestellung auftrag rechnung beleg bon commande facture pedido factura ordine fattura "
    "scontrino fatura encomenda bestelling factuur zamowienia faktura faktury paragon ordre"
)
_EACH = (
    "unit unitaire unitario unitaria unit each einzel stuck stueck stk stuk stuks eenheid "
    "jednostkowa styck enhet enhed average avg mean kg kilo lb litre liter l g"
)

#: For each role, its words and then its qualifiers.
_ROLES = {
    "date": (
        "date day time timestamp datetime week month period created createdat createdon orderedat "
        "soldat datum tag zeit zeitpunkt zeitstempel woche monat jour semaine mois fecha dia "
        "semana mes data giorno settimana mese dag maand dzien tydzien dato vecka uge uke paiva "
        "paivamaara pvm viikko dt wk kw ds round",
        f"{_RECEIPT} {_SOLD} {_NUMBER} start starting end ending beginning commencing business "
        "posting buchung calendar kalender fiscal iso utc local hora heure ora uhr and y et und",
    ),
    "year": ("year yr jahr annee an ano anno jaar rok ar", "iso fiscal calendar kalender"),
    "store": (
        "store shop branch outlet location site plant filiale laden markt standort geschaft werk "
        "magasin boutique pointdevente succursale tienda sucursal puntodeventa negozio "
        "puntovendita puntodivendita winkel filiaal vestiging loja filial sklep sklepu butik "
        "butikk myymala prodejna restaurant",
        f"{_NUMBER} {_NAME} {_SOLD} pos nbr",
    ),
    "code": (
        "sku upc ean gtin asin plu isbn barcode artnr referencia reference ref varenummer symbol",
        f"{_GOODS} {_NUMBER} variant seller merchant 13",
    ),
    "product": (_GOODS.replace(" stock", "") + " brand", f"{_NUMBER} {_SOLD} menu nbr"),
    "name": (
        f"{_NAME} description desc bezeichnung beschreibung text kurztext designation libelle "
        "descripcion descrizione descricao designacao omschrijving opis benamning beskrivelse",
        f"{_GOODS} {_LINE} short detail",
    ),
    "variant": (
        "variant variation variante size grosse groesse taille talla taglia maat rozmiar",
        f"{_GOODS} {_NAME}",
    ),
    "units": (
        "quantity qty qnty units pieces pcs volume menge anzahl stuck stueck stk stuckzahl absatz "
        "quantite qte unites cantidad cant unidades uds quantita qta pezzi quantidade qtd qtde "
        "aantal hoeveelheid stuks ilosc liczba sztuk antal antall maara kpl mnozstvi pocet "
        "itemssold numbersold unitsales",
        f"{_GOODS.replace(' stock', '')} {_SOLD} {_LINE} net total ordered purchased billed "
        "billing invoiced order faktura fakturierte bestell number no kg g lb",
    ),
    "weight": (
        "weight kg kilos kilo kilograms grams lb lbs litres liters gallons gewicht poids peso waga "
        "vikt vagt vekt paino sold count demand",
        f"{_SOLD} net netto total kg g lb",
    ),
    "price": (
        "price preis prix precio prezzo preco prijs cena pris hinta pvp pu rate",
        f"{_GOODS} {_SOLD} {_LINE} {_EACH} {_TAXED} {_MONEY} retail shelf paid actual final a",
    ),
    "revenue": (
        "revenue sales turnover takings total subtotal totalprice extendedprice linetotal umsatz "
        "erlos erloes gesamt gesamtpreis summe chiffredaffaires ca ventes prixtotal ventas "
        "ingresos preciototal facturacion fatturato ricavo ricavi totale incasso vendite "
        "prezzototale receita faturamento vendas omzet totaal przychod sprzedaz obrot suma summa "
        "omsattning omsaetning omsetning myynti trzba celkem",
        f"{_GOODS} {_SOLD} {_LINE} {_TAXED} {_MONEY} amount value betrag wert montant importe "
        "importo valor bedrag dollars",
    ),
    "amount": (
        "amount amt value betrag wert montant importe importo valor valore bedrag wartosc kwota "
        "belopp belob belop money paid spend",
        f"{_GOODS} {_SOLD} {_LINE} {_TAXED} {_MONEY} transaction",
    ),
    "unit_cost": (
        "cost costs cogs costofgoods costprice purchaseprice buyprice buyingprice wholesaleprice "
        "kosten ek einkaufspreis einstandspreis einkauf wareneinsatz cout prixdachat prixachat "
        "prixderevient coste costo preciodecompra preciocompra prezzodiacquisto prezzoacquisto "
        "custo kostprijs inkoopprijs inkoop koszt cenazakupu inkopspris kostpris innkjopspris",
        f"{_GOODS} {_SOLD} {_LINE} {_EACH} {_MONEY} price preis precio prezzo preco total net "
        "netto ht standard landed",
    ),
    "promo": (
        "promo promotion promoted deal feature featured feat display disp leaflet flyer advert "
        "advertised ad offer specialoffer onsale campaign mailer aktion angebot werbung prospekt "
        "promocion oferta promozione offerta volantino promocao actie aanbieding promocja kampanj "
        "tilbud",
        "is on has flag active im w",
    ),
    "stock": (
        "stock inventory onhand bestand lagerbestand existencias giacenza estoque voorraad",
        "opening start initial available units qty quantity level anfang",
    ),
    "status": (
        "status state type statut etat estado stato typ art tipo cancelled canceled void voided "
        "storno storniert",
        f"{_RECEIPT} {_LINE} item financial payment event itemization is zahlung",
    ),
    "order": (_RECEIPT, _NUMBER),
    "currency": (
        "currency wahrung waehrung devise moneda valuta moeda waluta",
        f"{_RECEIPT} {_NUMBER}",
    ),
}
#: With one of these words, a header that only contains a role's word is about something else.
_OTHER = re.compile(
    r"ship|deliver|liefer|livr|envio|entrega|tax|vat|mwst|discount|rabatt|remise|refund|return"
    r"|retour|compar|compet|rival|custom|client|kunde|birth|updat|modif|due|expir|cancel|paid"
    r"|fulfil|stock|fee|margin|profit|categor|group|type|zone|line_?(no|num)|order_?total|^log|^ln"
)


def words(text: str) -> list[str]:
    """Split text into lower-case words without accents, also where only a capital divides it."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200]).casefold()
    text = unicodedata.normalize(
        "NFKD", text.translate(str.maketrans({"ł": "l", "ø": "o", "æ": "a"}))
    )
    return re.findall(r"[^\W_]+", "".join(x for x in text if not unicodedata.combining(x)))


def compact(text: str) -> str:
    """Return what all spellings of a header share."""
    return "".join(words(text))


@lru_cache(maxsize=4096)
def roles_of(header: str) -> frozenset[str]:
    """Return the roles that a header names."""
    text = compact(header)
    found = {role for role in _ROLES if len(text) < 48 and _pattern(role).fullmatch(text)}
    # "Stock" alone is what is on the shelf, and "Stock code" is what it is called.
    if text.startswith("stock") and _pattern("product").fullmatch(f"item{text[5:]}") and text[5:]:
        found.add("code")
    return frozenset(found - {"revenue", "amount"} if "units" in found else found)


def mentions(header: str, role: str) -> bool:
    """Tell whether a header has one of a role's words among others, as `Price this week` has."""
    own = words(header)
    known = {word for word in _ROLES[role][0].split() if len(word) > 2}
    return not known.isdisjoint(own) and not _OTHER.search("_".join(own))


@lru_cache
def _pattern(role: str) -> re.Pattern[str]:
    core, qualifiers = ("|".join(text.split()) for text in _ROLES[role])
    links = "|".join(_LINKS.split())
    # A link such as "de" counts only between two words.
    return re.compile(
        rf"(?:(?:{qualifiers})(?:{links})?)*(?:{core})(?:(?:{links})?(?:{qualifiers}))*"
    )


class SalesVocabulary(Vocabulary):
    """Finds an export's header row, and its encoding, by the words of any role."""

    def __init__(self, given: list[str]) -> None:
        accented = "Stück Erlös Währung Quantité Désignation Artículo Quantità Preço Ilość Wartość"
        super().__init__([*given, *accented.split()])

    def score(self, row: Row) -> int:
        # A row of data may hold one such word by chance.
        roles = len({roles_of(label(cell)) for cell in row} - {frozenset()})
        return super().score(row) + roles * (roles > 1)
