// The recipe of docs/gateway.md, as it is written there, with rootless podman and an image of BusyBox.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { requireOtherUsers, requireTool } from '../support/index.js';
import { HOST, World } from './support.js';

requireTool('busybox', 'podman', 'runc');

const [recipe] = /(?<=```sh\n)[^`]*podman init[^`]*/.exec(
  readFileSync(new URL('../../../docs/gateway.md', import.meta.url), 'utf8'),
);

test('a container has its network from its first instruction, and the gateway ends with it', async (context) => {
  requireOtherUsers(context);
  const world = await World.create();
  world.write('containers.conf', '[engine]\nruntime = "runc"\ncgroup_manager = "cgroupfs"\nevents_logger = "file"\n');
  const script = `
    export XDG_RUNTIME_DIR=$PWD/run CONTAINERS_CONF=$PWD/containers.conf STORAGE_DRIVER=vfs
    mkdir -p run root/bin; cp "$(command -v busybox)" root/bin/sh
    tar --owner 0 --group 0 -cC root . | podman import --change 'CMD ["sh", "-c", "wget -qO- web.test; wget -qO- other.test"]' - my-image >&2
    ${recipe.replace('registry.example:443', 'web.test:80')}`;
  // podman leaves a process behind, which ends with the namespace.
  const { stdout, stderr } = await world.spawn(['sh', '-c', script], { ownPids: true }).exited;
  expect(stdout, stderr).toContain(`hello ::ffff:${HOST}\n`);
  expect(stderr).toContain("bad address 'other.test'");
  expect(stderr).toMatch(/the guest has ended[^]*--allow other.test would permit it/);
});
