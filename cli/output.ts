import { Output } from '../drivers/host/output.js';

export const standardOutput = new Output(1);
export const standardError = new Output(2);
