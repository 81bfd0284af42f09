// The folder of --serve, as the file system changes around it.
import { mkdirSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { requireOtherUsers, sh, startDaemon, temporaryFolder } from '../support/index.js';
import { curl } from './support.js';

describe('--serve', () => {
  function releases() {
    const folder = temporaryFolder();
    for (const name of ['1', '2']) {
      mkdirSync(join(folder, name, 'public'), { recursive: true });
      writeFileSync(join(folder, name, 'public/version'), name);
    }
    return folder;
  }

  test('follows a link that is pointed elsewhere', async () => {
    const cwd = releases();
    symlinkSync('1', join(cwd, 'current'));
    await startDaemon(['--serve', 'current/public'], { cwd });
    expect((await curl('/files/version')).body).toBe('1');
    await sh('ln -sfn 2 current', { cwd });
    expect((await curl('/files/version')).body).toBe('2');
    await sh('rm current', { cwd });
    expect((await curl('/files/version')).status).toBe(404);
  });

  test('does not follow a link that takes the place of a folder', async () => {
    const cwd = releases();
    await startDaemon(['--serve', '1/public'], { cwd });
    renameSync(join(cwd, '1'), join(cwd, 'old'));
    symlinkSync('2', join(cwd, '1'));
    expect((await curl('/files/version')).status).toBe(404);
  });

  test('warns of a folder that --user may not enter', async (context) => {
    requireOtherUsers(context);
    await (await startDaemon(['--serve', releases(), '--user', 'nobody'])).waitForOutput(/may not enter the folder/);
  });
});
