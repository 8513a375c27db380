import { describe, expect, it } from 'vitest';
import { DeviceViolation } from '../../src/mtd/chip/faults.js';
import { hammingCode } from '../../src/mtd/chip/hamming.js';
import { hammingEcc, linuxEccLayout } from '../../src/mtd/chip/hamming-layouts.js';
import { NandFlash } from '../../src/mtd/chip/nand.js';
import { NorFlash } from '../../src/mtd/chip/nor.js';
import { Medium } from '../../src/mtd/store/medium.js';
import { Overlay } from '../../src/mtd/store/overlay.js';
import { memorySource } from '../../src/mtd/store/source.js';
import { noise } from '../support/trees.js';

const erased = (size) => new Medium(new Overlay(memorySource(Buffer.alloc(size, 0xff))));
const SHAPE = { pageSize: 512, oobSize: 16 };
const GEOMETRY = { ...SHAPE, pagesPerBlock: 4, ecc: hammingEcc(linuxEccLayout(SHAPE)), badMark: 5 };
const nand = (medium = erased(528 * 4 * 3)) => new NandFlash(medium, GEOMETRY);

describe('NOR', () => {
  it('clears bits freely, and sets them only by erasing', () => {
    const flash = new NorFlash(erased(8192), 4096);
    flash.program(5000, Uint8Array.of(0xf0));
    flash.program(5000, Uint8Array.of(0x30));
    expect(() => flash.program(5000, Uint8Array.of(0x31))).toThrow(DeviceViolation);
    expect([...flash.read(5000, 1)]).toEqual([0x30]);
    flash.erase(1);
    expect([...flash.read(5000, 1)]).toEqual([0xff]);
    expect(flash.medium.eraseCounts[1]).toBe(1);
  });

  it('refuses what lies outside it', () => {
    const flash = new NorFlash(erased(4096), 4096);
    expect(() => flash.read(4095, 2)).toThrow(DeviceViolation);
    expect(() => flash.program(4096, Uint8Array.of(0))).toThrow(DeviceViolation);
    expect(() => flash.erase(1)).toThrow(DeviceViolation);
  });

  it('reads the rest of a short image as erased', () => {
    const flash = new NorFlash(new Medium(new Overlay(memorySource(Uint8Array.of(1, 2)))), 4096);
    flash.program(4, Uint8Array.of(3));
    expect([...flash.read(0, 6)]).toEqual([1, 2, 0xff, 0xff, 3, 0xff]);
  });
});

describe('NAND', () => {
  it('programs whole pages, once and in order, also after a remount', () => {
    const flash = nand();
    flash.programPage(1, noise(512));
    for (const chip of [flash, nand(flash.medium)]) {
      expect(() => chip.programPage(1, Buffer.alloc(512))).toThrow(/twice or out of order/);
      expect(() => chip.programPage(0, noise(512))).toThrow(/twice or out of order/);
    }
    expect(() => flash.program(1024, noise(100))).toThrow(/not whole pages/);
    flash.erase(0);
    flash.programPage(0, noise(512));
    expect(noise(512).equals(flash.read(0, 512))).toBe(true);
  });

  it('keeps a marker in the OOB when the page is programmed', () => {
    const flash = nand();
    flash.programOob(0, Buffer.from('ffffffffffffffff8519', 'hex'));
    nand(flash.medium).programPage(0, noise(512));
    expect([...flash.readOob(0).subarray(8, 10)]).toEqual([0x85, 0x19]);
  });

  it('keeps out of bad blocks', () => {
    const flash = nand();
    flash.markBad(1);
    const again = nand(flash.medium);
    expect(again.badBlocks()).toEqual([1]);
    for (const touch of [
      () => again.erase(1),
      () => again.readPage(4),
      () => again.programPage(6, noise(512)),
    ]) {
      expect(touch).toThrow(/block 1 is bad/);
    }
  });

  it('corrects any one flipped bit, in the data or in the code', () => {
    const flash = nand();
    const data = noise(512);
    flash.programPage(0, data);
    for (const offset of [...data.keys(), ...linuxEccLayout(SHAPE).map((position) => 512 + position)]) {
      flash.medium.flipBit(offset, offset % 8);
      const page = flash.readPage(0);
      expect([page.state, data.equals(page.data)]).toEqual(['corrected', true]);
      flash.medium.flipBit(offset, offset % 8);
    }
  });

  it('does not pass two flipped bits for one', () => {
    const flash = nand();
    flash.programPage(0, noise(512));
    flash.medium.flipBit(3, 1);
    flash.medium.flipBit(200, 6);
    expect(flash.readPage(0).state).toBe('uncorrectable');
  });

  it('computes the codes that Linux does', () => {
    const step = Buffer.alloc(256);
    expect(hammingCode(step, 0)).toBe(0xffffff);
    step[1] = 1;
    expect(hammingCode(step, 0)).toBe(0xaaa9ab);
  });
});
