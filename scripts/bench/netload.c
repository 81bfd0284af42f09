/* netload MODE ADDRESS [SECONDS]: load one of the classic test services; prints "FIGURE UNIT".
 *
 *   up    write to TCP discard (9), counting only bytes the peer acknowledged
 *   down  read from TCP chargen (19)
 *   rr    64-byte round trips on one TCP echo (7) connection
 *   crr   connect, one round trip, close
 *   udp   64-byte UDP echoes (7), 32 in flight
 *   ups, downs  as up and down on 64 connections at once; also prints the slowest one's share of the mean
 *   serve provide those services with the kernel's own stack (the baseline)
 *
 * It sends with CUBIC, as most machines do, unless NETLOAD_CC names another congestion control.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <linux/sockios.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

enum { ECHO = 7, DISCARD = 9, CHARGEN = 19, CHUNK = 256 * 1024, MESSAGE = 64, IN_FLIGHT = 32, FLOWS = 64 };
static const char *host;

static void die(const char *what) { perror(what); exit(1); }

static double now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec + t.tv_nsec / 1e9;
}

static int family(void) { return strchr(host, ':') ? AF_INET6 : AF_INET; }

static struct sockaddr_storage address(int port) {
  union { struct sockaddr_storage any; struct sockaddr_in v4; struct sockaddr_in6 v6; } at = {0};
  /* Both kinds begin with the family and the port. */
  at.v4.sin_family = family();
  at.v4.sin_port = htons(port);
  if (inet_pton(family(), host, family() == AF_INET ? (void *)&at.v4.sin_addr : &at.v6.sin6_addr) != 1) die(host);
  return at.any;
}

static int open_socket(int type) {
  const char *algorithm = getenv("NETLOAD_CC") ?: "cubic";
  int fd = socket(family(), type, 0), on = 1;
  if (type != SOCK_STREAM) return fd;
  setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  if (setsockopt(fd, IPPROTO_TCP, TCP_CONGESTION, algorithm, strlen(algorithm))) die(algorithm);
  return fd;
}

static int dial(int type, int port) {
  struct sockaddr_storage to = address(port);
  struct timeval patience = {type == SOCK_STREAM ? 5 : 0, 50000};
  int fd = open_socket(type);
  setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
  if (connect(fd, (void *)&to, sizeof to)) die("connect");
  return fd;
}

static void round_trip(int fd) {
  char out[MESSAGE] = "netload", in[MESSAGE];
  if (write(fd, out, MESSAGE) != MESSAGE) die("write");
  if (recv(fd, in, MESSAGE, MSG_WAITALL) != MESSAGE || memcmp(in, out, MESSAGE)) die("echo");
}

static int many_flows(int up, double seconds) {
  static char buf[CHUNK];
  struct pollfd flows[FLOWS];
  double bytes[FLOWS] = {0}, total = 0, least = 1e18;
  for (int i = 0; i < FLOWS; i++) flows[i] = (struct pollfd){dial(SOCK_STREAM, up ? DISCARD : CHARGEN), up ? POLLOUT : POLLIN};
  double start = now();
  while (now() < start + seconds) {
    poll(flows, FLOWS, 100);
    for (int i = 0; i < FLOWS; i++) {
      if (!flows[i].revents) continue;
      ssize_t n = up ? send(flows[i].fd, buf, CHUNK, MSG_DONTWAIT) : recv(flows[i].fd, buf, CHUNK, MSG_DONTWAIT);
      if (n <= 0) die("flow");
      bytes[i] += n;
    }
  }
  for (int i = 0, unacked = 0; i < FLOWS; i++) {
    ioctl(flows[i].fd, SIOCOUTQ, &unacked);
    total += bytes[i] -= unacked;
    if (bytes[i] < least) least = bytes[i];
    setsockopt(flows[i].fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
  }
  return printf("%.2f Gbit/s %.2f\n", total * 8 / 1e9 / (now() - start), least * FLOWS / total) < 0;
}

static void *accept_loop(void *arg) {
  int port = (long)arg, on = 1, listener = open_socket(SOCK_STREAM);
  struct sockaddr_storage at = address(port);
  char *buf = calloc(1, CHUNK);
  setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  if (bind(listener, (void *)&at, sizeof at) || listen(listener, 1024)) die("listen");
  for (;;) {
    int fd = accept(listener, 0, 0);
    ssize_t n;
    if (port == CHARGEN) while (write(fd, buf, CHUNK) > 0) {}
    else while ((n = read(fd, buf, CHUNK)) > 0 && (port == DISCARD || write(fd, buf, n) == n)) {}
    close(fd);
  }
  return NULL;
}

static void serve(void) {
  static const long ports[] = {ECHO, DISCARD, CHARGEN};
  struct sockaddr_storage at = address(ECHO), from;
  int fd = open_socket(SOCK_DGRAM);
  char buf[2048];
  pthread_t thread;
  for (int i = 0; i < 3; i++) pthread_create(&thread, 0, accept_loop, (void *)ports[i]);
  if (bind(fd, (void *)&at, sizeof at)) die("bind");
  for (;;) {
    socklen_t size = sizeof from;
    ssize_t n = recvfrom(fd, buf, sizeof buf, 0, (void *)&from, &size);
    if (n >= 0) sendto(fd, buf, n, 0, (void *)&from, size);
  }
}

int main(int argc, char **argv) {
  static char buf[CHUNK];
  if (argc < 3) return fputs("usage: netload up|down|ups|downs|rr|crr|udp|serve ADDRESS [SECONDS]\n", stderr), 2;
  const char *mode = argv[1];
  host = argv[2];
  signal(SIGPIPE, SIG_IGN);
  if (!strcmp(mode, "serve")) serve();

  double start = now(), end = start + (argc > 3 ? atof(argv[3]) : 2), count = 0;
  if (!strcmp(mode, "ups") || !strcmp(mode, "downs")) return many_flows(mode[0] == 'u', end - start);
  int up = !strcmp(mode, "up");
  if (up || !strcmp(mode, "down")) {
    int fd = dial(SOCK_STREAM, up ? DISCARD : CHARGEN), unacked = 0;
    while (now() < end) {
      ssize_t n = up ? write(fd, buf, CHUNK) : read(fd, buf, CHUNK);
      if (n <= 0) die(mode);
      count += n;
    }
    ioctl(fd, SIOCOUTQ, &unacked);
    printf("%.2f Gbit/s\n", (count - unacked) * 8 / 1e9 / (now() - start));
    setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
    return 0;
  }
  if (!strcmp(mode, "rr")) {
    for (int fd = dial(SOCK_STREAM, ECHO); now() < end; count++) round_trip(fd);
  } else if (!strcmp(mode, "crr")) {
    /* Stops short of the ephemeral port range, which TIME_WAIT would otherwise exhaust. */
    for (; now() < end && count < 12000; count++) {
      int fd = dial(SOCK_STREAM, ECHO);
      round_trip(fd);
      close(fd);
    }
  } else if (!strcmp(mode, "udp")) {
    for (int fd = dial(SOCK_DGRAM, ECHO), flying = 0; now() < end;) {
      for (; flying < IN_FLIGHT; flying++) if (write(fd, buf, MESSAGE) < 0) die("udp");
      if (read(fd, buf, MESSAGE) == MESSAGE) count++, flying--;
      else flying = 0;
    }
  } else return fputs("netload: unknown mode\n", stderr), 2;
  printf("%.0f /s\n", count / (now() - start));
}
