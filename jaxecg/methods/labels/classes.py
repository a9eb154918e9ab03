"""The classes of beats. This does not import JAX."""

#: The AAMI classes: normal, supraventricular, ventricular, fusion, and paced or unreadable.
CLASSES = ("N", "S", "V", "F", "Q")
N, S, V, F, Q = range(len(CLASSES))
#: The class of each of WFDB's symbols for a beat.
CLASS_OF_SYMBOL = {
    symbol: number
    for number, symbols in enumerate(("NLRBejn", "AaJS", "VrE", "F", "/fQ?"))
    for symbol in symbols
}
