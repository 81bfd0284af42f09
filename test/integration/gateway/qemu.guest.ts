// The recipe of docs/gateway.md, with Debian's QEMU and Linux, and BusyBox's DHCP client.
import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { sha256 } from '../cli/support.js';
import { requireTool, run, sh } from '../support/index.js';
import { SERVER, SERVER_IPV6, World } from './support.js';

requireTool('busybox', 'qemu-system-x86_64');

const MODULES =
  'virtio_ring virtio virtio_pci_legacy_dev virtio_pci_modern_dev virtio_pci failover net_failover virtio_net';
const INIT = `#!/bin/busybox sh
  /bin/busybox --install -s /bin
  for module in ${MODULES}; do [ ! -f /$module.ko ] || insmod /$module.ko; done
  ip link set lo up; ip link set eth0 up
  udhcpc -nq -s /lease
  until ip -6 address | grep global | grep -v tentative; do sleep 0.2; done
  for host in web.test [${SERVER_IPV6}]; do wget -qO- http://$host/file | sha256sum; done
  wget -qO- http://other.test/; wget -qO- http://${SERVER}:8080/
  echo 'from the machine' > /index.html; httpd -h /; echo httpd is up; exec sleep 600`;
const LEASE = `#!/bin/sh
  [ $1 = bound ] || exit 0
  echo "lease $ip/$mask via $router dns $dns"
  ip address add $ip/$mask dev eth0; ip route add default via $router; echo nameserver $dns > /etc/resolv.conf`;

test('a machine takes a lease and an advert, fetches a file by its rules, and serves a published port', async () => {
  const world = await World.create();
  const file = randomBytes(5_000_000);
  for (const [name, content] of Object.entries({ file, init: INIT, lease: LEASE })) world.write(name, content);
  const build = `mkdir -p root/bin root/etc; install init lease root; cp "$(command -v busybox)" root/bin
    for module in ${MODULES}; do find "$GUEST_KERNEL" -name "$module.ko*" -exec cp {} root ';'; done
    find root -name '*.xz' -exec busybox xz -d {} +
    (cd root; find . | busybox cpio -o -H newc) > initrd; cp "$GUEST_KERNEL"/boot/vmlinuz-* kernel; chmod a+r initrd kernel`;
  await sh(build, { cwd: world.folder });

  const words = (text: string) => text.split(/\s+/);
  const flags = `--listen vm.sock --allow web.test:80 --allow [${SERVER_IPV6}]:80 --publish 8080:80 --ready-fd 1`;
  const gateway = world.spawn(words(`tapstack gateway ${flags}`));
  await gateway.waitForOutput(/^1$/);
  const machine = world.spawn(
    words(`qemu-system-x86_64 -nodefaults -display none -serial stdio -no-reboot -m 256
      -kernel kernel -initrd initrd -append console=ttyS0
      -netdev stream,id=net,server=off,addr.type=unix,addr.path=vm.sock -device virtio-net-pci,netdev=net,romfile=`),
  );
  await machine.waitForOutput(/httpd is up/, 200_000).catch(() => Promise.reject(machine.failure('did not come up')));
  expect(machine.stdout).toContain('lease 10.0.2.15/24 via 10.0.2.2 dns 10.0.2.3');
  expect(machine.stdout.split(sha256(file))).toHaveLength(3);
  expect(machine.stdout).toMatch(/bad address 'other.test'[^]*Connection refused/);
  expect((await run('curl', ['-s', '--noproxy', '*', '127.0.0.1:8080'])).stdout).toBe('from the machine\n');
  expect((await gateway.stop()).stderr).toMatch(/--allow other.test would[^]*--allow web.test:8080 would/);
}, 300_000);
