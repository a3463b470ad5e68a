def markdown(table):
    rows = [
        list(table.columns),
        ["---"] * table.shape[1],
        *table.astype(str).replace("nan", "").to_numpy(),
    ]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)
