"""The five published methods as we tuned them, such as `dwt`, and their denoisers.

Each has its paper's filters and a decision stage of ours. `paper_exact` has them unchanged.

These departures from the papers hold for all five:

- R moves to the extreme of the original samples, and `precise_s` is the top of a parabola through
  it. `snap_s=0` leaves R where it was found. The samples at 360 Hz may be coarser than the original
  ones.
- Only the largest peak in each 178 ms, and within 200 ms, is a candidate. The threshold then has to
  look at candidates only, and not at every sample.
- A candidate below 60% of a beat less than 360 ms before, or below 80% of a candidate less than 300
  ms after, is dropped. No paper guards against tall T and P waves.
- The adaptive threshold runs on pieces of 5.7 s in parallel. Each starts from the median height of
  the nearby peaks, and first adapts on the piece before it. The time is fixed, it does not matter
  where a record is cut, and an artefact is soon forgotten.
- The mean RR is a running average that gives recent intervals more weight. It follows a change
  about as fast as the mean of the last ten would. It needs one number in memory, and not ten.
- When a beat is overdue, the search back takes the strongest rejected candidate above half the
  threshold. Lower floors invent beats in pauses.
- Either polarity counts. Some leads point down.
"""
