"""The paper's model, `TSBHB`, in which an item's rate and size never change."""
