/* manifest DIR: prints every entry below DIR as a JSON array, in the form of `flashfs ls -R --json`. */
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>
#include <unistd.h>
#include <openssl/sha.h>

static int printed;

static void hex(const void *bytes, size_t length) {
  putchar('"');
  for (size_t i = 0; i < length; i++) printf("%02x", ((const uint8_t *)bytes)[i]);
  putchar('"');
}

static void content(const char *path) {
  static uint8_t buffer[1 << 18];
  uint8_t digest[32];
  SHA256_CTX hash;
  ssize_t got = -1;
  int fd = open(path, O_RDONLY | O_NOATIME);
  SHA256_Init(&hash);
  while (fd >= 0 && (got = read(fd, buffer, sizeof buffer)) > 0) SHA256_Update(&hash, buffer, got);
  if (got < 0) printf(",\"error\":\"%s\"", strerror(errno));
  else { SHA256_Final(digest, &hash); printf(",\"sha256\":"); hex(digest, 32); }
  if (fd >= 0) close(fd);
}

static void xattrs(const char *path) {
  static char names[65536], value[65536];
  ssize_t length = llistxattr(path, names, sizeof names);
  if (length <= 0) return;
  printf(",\"xattrs\":{");
  for (char *name = names; name < names + length; name += strlen(name) + 1) {
    ssize_t size = lgetxattr(path, name, value, sizeof value);
    printf("%s\"%s\":", name == names ? "" : ",", name);
    hex(value, size < 0 ? 0 : size);
  }
  putchar('}');
}

static void walk(char *path, size_t root) {
  struct dirent **list;
  size_t end = strlen(path);
  int count = scandir(path, &list, NULL, alphasort);
  if (count < 0) { perror(path); exit(1); }
  for (int i = 0; i < count; i++) {
    const char *name = list[i]->d_name;
    struct stat s;
    if (!strcmp(name, ".") || !strcmp(name, "..")) continue;
    sprintf(path + end, "/%s", name);
    printf("%s\n{\"pathHex\":", printed++ ? "," : "");
    hex(path + root, strlen(path + root));
    if (lstat(path, &s)) { printf(",\"error\":\"%s\"}", strerror(errno)); continue; }
    mode_t m = s.st_mode;
    printf(",\"type\":\"%s\",\"mode\":\"%04o\",\"uid\":%u,\"gid\":%u,\"mtime\":%ld",
           S_ISREG(m) ? "file" : S_ISDIR(m) ? "dir" : S_ISLNK(m) ? "symlink" : S_ISCHR(m) ? "char"
           : S_ISBLK(m) ? "block" : S_ISFIFO(m) ? "fifo" : "socket", m & 07777, s.st_uid, s.st_gid, s.st_mtime);
    if (S_ISREG(m)) { printf(",\"size\":%ld,\"nlink\":%lu", s.st_size, s.st_nlink); content(path); }
    if (S_ISCHR(m) || S_ISBLK(m)) printf(",\"major\":%u,\"minor\":%u", major(s.st_rdev), minor(s.st_rdev));
    if (S_ISLNK(m)) {
      char target[4096];
      ssize_t length = readlink(path, target, sizeof target);
      printf(",\"targetHex\":");
      hex(target, length < 0 ? 0 : length);
    }
    xattrs(path);
    putchar('}');
    if (S_ISDIR(m)) walk(path, root);
  }
  path[end] = 0;
}

int main(int argc, char **argv) {
  static char path[16384];
  if (argc != 2) return 2;
  strcpy(path, argv[1]);
  putchar('[');
  walk(path, strlen(path));
  puts("\n]");
  return 0;
}
