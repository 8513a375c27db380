import { expect, it } from 'vitest';
import { decodeXz } from '../../src/codecs/compression/xz/decoder.js';

// Debian's xz is too old for this filter, so the bytes are given. The other filters are in judges/packed.test.ts.
it('undoes the RISC-V filter of xz --riscv', () => {
  const packed =
    '/Td6WFoAAATm1rRGBMGlAaABCwAhAQwAAAAAAAZO3rfgAJ8AnV0AC50+sBd4AFrFKXqG2HbgaKxzAJtNaY2Gi9UIsPDU4uj6Xh2bD3TEogGsH2e3ZjGy1j1e58ug5gN0DDX34KJGsydlrGEyf8KggSC5eE70WgIK4/dtJwFFRv60S79hIAIXz221IsylnjuP3pc0viEOUIHaaICEbM8/NEf02tiM3rq7GSybMuRA67s0cIF+F1qCmd4qSD2h9DaOd/fJAAAAAACuBZEVz0xxggABwQGgAQAATkMoaLHEZ/sCAAAAAARZWg==';
  const plain =
    'lxAAAOeAwP8XMQCAEjRWeO8AwH8xcfDvgHEDEHGXcRcDAPAxMQPw8APnEO8xEO/w5xcQl+9xFwAXAANx5+fncQPvgJcX7wMxABDnEADn8OdxgPBx53ExgBAXAHEQ74DwcXGXEDEQcQAAl5cDEAOXgJfn7xcA5+eXF3FxF+dxgPAA8DEXABeXl3HwFzHnAHEA7xeAgIDv5+cD8OcQcRDwlw==';
  expect(Buffer.from(decodeXz(Buffer.from(packed, 'base64'), 4096)).toString('base64')).toBe(plain);
});
