"""Signature and envelope coding.

Gürkan, Yarman and Gönüleren, "Modeling electrocardiogram (ECG) signals via signature and envelope
functions". A frame of L samples is a gain times the element-wise product of a signature and an
envelope, each an index into a bank that both ends hold.
"""
