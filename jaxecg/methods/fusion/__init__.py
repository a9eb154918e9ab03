"""The default detector. `detector` joins the steps: candidates, two networks and alignment.

1. The signal is reduced to 90 Hz, and passes two Mexican hat filters, for narrow and for wide
   complexes. In every 178 ms, the peak of their energy is a candidate for a beat.
2. A narrow convolutional network scores each candidate by its shape and its size, among the
   candidates within 1.2 s on either side. Unit, offset and polarity do not matter to it.
3. A wide network scores the few candidates that are in doubt. It sees more of the signal and in
   finer detail, so it can find a narrow QRS beside a taller T, and notices a heart that is too
   fast. It also sees the candidates within 2.8 s on either side: when they come, how likely they
   are to be beats, and which of them have the same shape. Each of its last three layers sees what
   the layer before made of them, so a row of faint complexes can be accepted together. This
   replaces the search back of classic detectors, which has to go through a record in order.
4. Of two beats within 200 ms, the more probable one stays.
5. Each beat is laid over the four beats before and the four after it, by the centroids of their
   slopes. Those of similar shape are averaged into a template, and the mark goes where the
   template's peak falls at the best fit. Where R and S are about equally large, the whole record
   uses the one that is marked more often.

With several leads, each lead votes on each candidate, and a lead counts less if more errors are
expected in it. The times of the beats all come from one lead: that whose beats repeat best,
wherever it stands among the others. Where that lead fails, the others stand in, corrected for their
usual delay.
"""
