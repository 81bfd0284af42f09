/** A whole cycle of gains, and two round trips more. */
const ROUNDS = 10;

/** The largest sample of the last ten round trips. Only a new sample makes old ones expire. */
export class RecentMaximum {
  value = 0;
  private readonly byRound = new Array<number>(ROUNDS).fill(0);
  private round = 0;

  add(sample: number, round: number): void {
    const { byRound } = this;
    if (round !== this.round) {
      for (let age = Math.min(round - this.round, ROUNDS) - 1; age >= 0; age--) byRound[(round - age) % ROUNDS] = 0;
      this.round = round;
      this.value = Math.max(...byRound);
    }
    byRound[round % ROUNDS] = Math.max(byRound[round % ROUNDS] ?? 0, sample);
    this.value = Math.max(this.value, sample);
  }
}
