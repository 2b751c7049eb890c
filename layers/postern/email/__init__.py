"""Reading and writing mail. Pure: no I/O, and nothing imported from the rest of Postern."""
