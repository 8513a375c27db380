export function timeText(seconds: number): string {
  const date = new Date(seconds * 1000);
  return Number.isNaN(date.getTime())
    ? `@${seconds}`
    : date.toISOString().replace('T', ' ').replace('.000Z', '');
}
