"""What goes on the wire: commands, replies, events, codes, units, the codec and signing.

Commands are imperative and events are past tense. `catalog` lists every one of them.
"""
