"""Words that many names share, as `name_from` spells them. Matching works without them, only less surely."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


FILLERS = _words(
    "the of and at on in for by to n de du des la le les l d el los las del y et di da do dos il der die das und am "
    "an im zum zur von van het en och ja no inc llc ltd co corp company gmbh ag kg oy oyj ab sa sarl srl bv plc pte ooo"
)

_SORTS = (
    "restaurant restaurante ristorante ravintola restoran restaurang restauracja bistro trattoria diner grill grille "
    "kitchen eatery cuisine pizzeria pizza cafe caffe kafe kahvila coffee kaffee espresso bar pub tavern lounge baari "
    "brasserie bakery backerei boulangerie panaderia deli food brewery brewing",
    "shop shoppe store stores market supermarket mart grocery boutique magazin magasin tienda laden kauppa supermarkt "
    "supermarche supermercado",
    "hotel hotelli otel gostinitsa inn hostel motel suites",
    "church kirche eglise iglesia igreja chiesa kirkko kyrka kerk tserkov kosciol chapel cathedral parish temple",
    "museum musee museo museu muzey muzei muzeum gallery galerie galleria",
    "library bibliothek bibliotheque biblioteca biblioteka kirjasto",
    "theatre theater teatro teatr teatteri cinema kino",
    "parking garage lot parkhaus parkplatz",
    "station bahnhof gare estacion stazione asema stantsiya stop haltestelle bus metro",
    "pharmacy apotheke pharmacie farmacia apteekki apteka apotek",
    "bank banque banco banca pankki",
    "atm geldautomat bankomat",
    "police polizei policia polizia poliisi",
    "fire feuerwehr pompiers bomberos",
    "post poste postamt correos posti",
    "salon spa",
    "gym fitness",
    "pool piscine piscina schwimmbad",
    "playground spielplatz",
    "nursery preschool kindergarten daycare",
    "room floor lobby entrance",
    "school schule ecole escuela escola scuola koulu skola shkola szkola academy gymnasium elementary primary",
    "university universitat universite universidad universita yliopisto universitet college campus",
    "cemetery friedhof cimetiere cementerio cimitero",
    "park parc parque parco puisto garden gardens jardin field",
    "square plaza piazza platz",
    "hospital krankenhaus hopital ospedale sairaala clinic klinik",
    "apartments apts residence",
)
SORTS = {word: sort for sort, words in enumerate(_SORTS) for word in words.split()}
"""Words for a sort of place. They say little about which one is meant, and those of one sort stand for each other."""

TRADES = frozenset(
    word for word in SORTS if SORTS[word] in {SORTS[w] for w in ("cafe", "shop", "pharmacy", "bank", "atm")}
)
"""The sorts that come in chains."""

STOP_KINDS = _words("busstop tramstop halt")
STOPS = (
    frozenset(word for word in SORTS if SORTS[word] == SORTS["station"])
    | STOP_KINDS
    | _words("platform terminal transportation trainstation busstation railway subway transit hauptbahnhof")
)
INSTITUTIONS = _words("university college school hospital museum library theatre hotel church cathedral civic public")

STREET_WORDS = _words(
    "street st avenue ave av road rd boulevard blvd bd drive dr lane ln way place pl square sq court ct highway hwy "
    "terrace strasse str weg platz rue chemin calle carrer avenida rua via viale piazza ulitsa ulica ul prospekt jalan "
    "north south east west n s e w nw ne sw se northwest northeast southwest southeast river riviere rio creek"
)

LAND = _words("park garden square pitch playground parking cemetery grass forest wood water lake campus district")

COMMON = _words("center centre building hall house club office department services service saint") | STREET_WORDS

NUMBERS = {
    word: str(number)
    for words in (
        "one two three four five six seven eight nine ten eleven twelve",
        "first second third fourth fifth sixth seventh eighth ninth tenth",
    )
    for number, word in enumerate(words.split(), 1)
} | {"ii": "2", "iii": "3", "iv": "4"}

_CLASS_NOUNS = {
    "Building": "building bldg gebaeude gebaude batiment edificio edifici gebouwen panden rakennukset byggnader",
    "Street": "street road highway strassen voirie calle strade wegen kadut",
    "Railway": "railway railroad rail gleise",
    "Waterway": "waterway river stream watercourse",
    "PointOfInterest": "poi",
    "Restaurant": "restaurant cafe",
    "Shop": "shop",
    "Museum": "museum",
    "Station": "stop haltestellen",
}
CLASS_NOUNS = {noun: name for name, nouns in _CLASS_NOUNS.items() for noun in nouns.split()}
"""What files of a standard class are called. Words with a second sense are left out: places, tracks, stations."""

SHAPE_WORDS = _words("footprint footprints outline outlines centerline centerlines centreline centrelines network")

TRACKS = _words("rail tram subway")

# Kinds of line that often run beside or above each other. Two lines of different groups are not the same.
_WAYS = (
    "footway sidewalk cycleway steps crossing corridor platform",
    "motorway trunk primary secondary tertiary residential unclassified road service",
    *sorted(TRACKS),
    "coastline",
    "river stream canal ditch drain",
)
WAYS = {word: group for group, words in enumerate(_WAYS) for word in words.split()}
