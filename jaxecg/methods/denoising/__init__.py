"""The default denoiser, `fusion`.

It denoises each lead alone, in four steps.

1. A high-pass removes the baseline. It is a Butterworth filter of order 2 at 0.5 Hz, without delay.
2. A tone between 34 and 73 Hz that is steady for two seconds is measured between the complexes, and
   is subtracted. Its frequency need not be known.
3. At 90 Hz, the denoiser's own copy of the narrow network finds the beats. Each gets a template: a
   mean of the other beats within 10 s, weighted by how like it and how quiet they are.
4. Signal and template pass a learned filter bank. A network sees the sizes of the coefficients, and
   gives each a gain from 0 to 1 that says how much of it to take away. All that lies above 40 Hz
   gets one gain every 22 ms.

So whatever it puts into a beat was recorded in that beat or in a neighbour. Where it finds no
heart, it has learned to leave the noise as it is, because what a gain leaves of noise can look like
beats.
"""
