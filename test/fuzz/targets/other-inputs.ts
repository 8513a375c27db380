export const OTHER_INPUTS = {};
