"""The demo's books and library cards."""

from typing import NamedTuple

from gateway.sandbox import Library


class Book(NamedTuple):
    barcode: str
    title: str
    author: str
    call_number: str


PATRON, SECOND_PATRON, PROXY = "21001", "21002", "21900"
PLACEHOLDERS = [f"ILL{number:04}" for number in range(1, 9)]

# PUL's
MIDDLEMARCH = Book("31001", "Middlemarch", "Eliot, George", "PR4662 .A1")
WALDEN = Book("31002", "Walden", "Thoreau, Henry David", "PS3048 .A1")
FLATLAND = Book("31003", "Flatland", "Abbott, Edwin A.", "QA699 .A13")
PERSUASION = Book("31004", "Persuasion", "Austen, Jane", "PR4034 .P4")
BEAGLE = Book("31005", "The Voyage of the Beagle", "Darwin, Charles", "QH11 .D2")
SOULS = Book("31006", "The Souls of Black Folk", "Du Bois, W. E. B.", "E185.6 .D797")
ANTONIA = Book("31007", "My Ántonia", "Cather, Willa", "PS3505.A87 M8")
CANDLE = Book("31008", "The Chemical History of a Candle", "Faraday, Michael", "QD39 .F2")
FRANKENSTEIN = Book("31009", "Frankenstein", "Shelley, Mary", "PR5397 .F7")
KIDNAPPED = Book("31010", "Kidnapped", "Stevenson, Robert Louis", "PR5484 .K5")
PULS = (MIDDLEMARCH, WALDEN, FLATLAND, PERSUASION, BEAGLE, SOULS, ANTONIA, CANDLE, FRANKENSTEIN)
ISLAND = Book("31020", "Treasure Island", "Stevenson, Robert Louis", "PR5486 .A1")
# The other library systems'
LEAVES = Book("32001", "Leaves of Grass", "Whitman, Walt", "PS3201")
MIRTH = Book("33001", "The House of Mirth", "Wharton, Edith", "PS3545.H16 H6")
PIONEERS = Book("34001", "O Pioneers!", "Cather, Willa", "PS3505.A87 O2")
FIRS = Book("34002", "The Country of the Pointed Firs", "Jewett, Sarah Orne", "PS2132 .C7")
ORIGIN = Book("35001", "On the Origin of Species", "Darwin, Charles", "QH365 .O2")
OPTICKS = Book("35002", "Opticks", "Newton, Isaac", "QC353 .N56")
# Other members' books, which PUL has never heard of
MOONSTONE = Book("39001", "The Moonstone", "Collins, Wilkie", "PR4494 .M6")
GITANJALI = Book("39002", "Gitanjali", "Tagore, Rabindranath", "PK1723 .G5")
RAIN = Book("39003", "The Land of Little Rain", "Austin, Mary", "F786 .A93")


def library_of(*stock: Book) -> Library:
    library = Library()
    library.add_patron(PATRON, "Sample, Pat")
    library.add_patron(SECOND_PATRON, "Sample, Robin")
    for book in stock:
        library.add_item(book.barcode, book.title, call_number=book.call_number)
    return library
