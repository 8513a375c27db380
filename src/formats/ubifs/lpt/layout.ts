// The LPT's nodes, as Linux's fs/ubifs/ubifs-media.h describes them. The widths of their other fields are in geometry.ts.

export const LPT_FANOUT = 4;
export const LPT_CRC_BITS = 16;
export const LPT_TYPE_BITS = 4;
export const LPT_NODE = { pnode: 0, nnode: 1, ltab: 2, lsave: 3 } as const;
