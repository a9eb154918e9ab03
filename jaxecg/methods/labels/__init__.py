"""The beat classifier: a label for each beat, and whether the atria fibrillate.

It follows any detector, and works in overlapping windows of up to 512 beats.

1. In each lead, a beat is described by 32 numbers from the signal at 90 Hz, which cover its P, QRS
   and T and what comes before P. They are scaled by the size and sign of the patient's usual QRS,
   so unit and polarity do not matter.
2. A first small network compares each beat with the commonest shape and with its neighbours, in
   shape and in timing. The beats that seemed normal define the usual shape and interval around
   every beat.
3. The same network looks at 128 beats from all over a long record. They give the patient's
   templates: a normal shape, a ventricular shape and a normal interval.
4. A second network compares each beat with what is usual nearby and with the templates. It also
   sees the spectrum of the atrial waves, and the first network's opinion of the beat's cluster, of
   which K-means makes eight.
5. The leads' findings are joined. A lead counts more if its complexes repeat well, and the network
   weighs it anew at each beat.
6. The last layers see 124 beats on either side, and so the start and the end of a run. They give
   the probability of each class, of atrial fibrillation and of flutter. The last two are smoothed
   over 16 beats on either side. They fade where nearly all beats are `V`. Inside such an episode,
   `S` becomes `N`.
"""
