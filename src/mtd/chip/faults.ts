import { Random } from '../../base/random.js';

export type Operation = 'program' | 'erase';

/** Power is gone. The operation under way is half done, and the device takes no more. */
export class PowerCut extends Error {
  override readonly name: string = 'PowerCut';
}

/** The chip reports that an operation failed; it is half done. A file system retires the block. */
export class BlockFailure extends Error {
  override readonly name: string = 'BlockFailure';
  readonly block: number;

  constructor(operation: Operation, block: number) {
    super(`${operation} failed in block ${block}`);
    this.block = block;
  }
}

/** A file system asked for what no chip allows. This is a bug in the caller, never bad input. */
export class DeviceViolation extends Error {
  override readonly name: string = 'DeviceViolation';
}

export interface FaultPlan {
  /** Chooses how much of an interrupted operation gets done. */
  seed?: number;
  /** Power goes during this operation, counted from 0. */
  cutAt?: number;
  /** Whether this operation fails; `erases` is how often its block has been erased. */
  fails?: (operation: Operation, block: number, erases: number) => boolean;
}

/** Decides the fate of each program and erase. */
export class Faults {
  readonly random: Random;
  private readonly plan: FaultPlan;
  private operations = 0;

  constructor(plan: FaultPlan) {
    this.plan = plan;
    this.random = new Random(plan.seed ?? plan.cutAt ?? 0);
  }

  /** The error that interrupts this operation, if any. Throws if power is already gone. */
  next(operation: Operation, block: number, erases: number): Error | undefined {
    const index = this.operations++;
    const cutAt = this.plan.cutAt ?? Number.POSITIVE_INFINITY;
    if (index > cutAt) throw new PowerCut(`power was cut at operation ${cutAt}`);
    if (index === cutAt) return new PowerCut(`power was cut at operation ${cutAt}, in block ${block}`);
    return this.plan.fails?.(operation, block, erases) ? new BlockFailure(operation, block) : undefined;
  }
}
