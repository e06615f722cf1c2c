/* Encodes spikes and POSTs the frame to a server, as an instrument would. The sockets are POSIX's, which
 * lwIP and Zephyr offer too.
 *
 *   cc -std=c99 -O2 post_frame.c unsketch_encoder.c -o post_frame
 *   ./post_frame 127.0.0.1:8000 17=1.25 4000000000=-3.5    prints the server's answer
 *   ./post_frame - 17=1.25 4000000000=-3.5 > frame.bin     writes the frame instead
 */
#define _POSIX_C_SOURCE 200809L

#include <inttypes.h>
#include <netdb.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "unsketch_encoder.h"

#define FRAME_VALUES 6928 /* the measurement_count that `unsketch describe` gives */

static unsketch_descriptor descriptor = {
    .scheme = UNSKETCH_HHS, .length = UINT64_C(4294967296), .sparsity = 32, .seed = 7};
/* {"scheme":"hhs","length":4294967296,"sparsity":32,"seed":7}, percent-encoded. Its id would do as well. */
static const char query[] =
    "descriptor=%7B%22scheme%22:%22hhs%22,%22length%22:4294967296,%22sparsity%22:32,%22seed%22:7%7D";
static float frame[FRAME_VALUES];

static void require(bool condition, const char* fault, const char* subject) {
  if (condition) return;
  fprintf(stderr, "post_frame: %s%s\n", fault, subject);
  exit(EXIT_FAILURE);
}

static void add_spike(const char* text) {
  uint64_t index = 0;
  float value = 0;
  char extra;
  require(sscanf(text, "%" SCNu64 "=%f%c", &index, &value, &extra) == 2, "expected INDEX=VALUE, got ", text);
  require(unsketch_add(&descriptor, frame, index, value), "the index is out of range in ", text);
}

/* Frames are little-endian on the wire, whatever the processor. */
static void write_frame(FILE* stream) {
  for (size_t row = 0; row < FRAME_VALUES; ++row) {
    uint32_t bits;
    memcpy(&bits, &frame[row], sizeof bits);
    for (int shift = 0; shift < 32; shift += 8) fputc((int)(bits >> shift & 0xFF), stream);
  }
}

static FILE* connect_to(const char* address) {
  char host[256], port[6];
  require(sscanf(address, "%255[^:]:%5[0-9]", host, port) == 2, "expected HOST:PORT, got ", address);
  struct addrinfo hints = {.ai_socktype = SOCK_STREAM}, *found;
  require(getaddrinfo(host, port, &hints, &found) == 0, "unknown host ", host);
  FILE* stream = NULL;
  for (const struct addrinfo* each = found; each && !stream; each = each->ai_next) {
    const int server = socket(each->ai_family, each->ai_socktype, each->ai_protocol);
    if (server < 0) continue;
    if (connect(server, each->ai_addr, each->ai_addrlen) == 0) stream = fdopen(server, "w");
    if (!stream) close(server);
  }
  freeaddrinfo(found);
  require(stream != NULL, "cannot connect to ", address);
  return stream;
}

static void post_frame(const char* address) {
  FILE* request = connect_to(address);
  const char* key = getenv("UNSKETCH_API_KEY");
  fprintf(request, "POST /v1/reconstruct?%s&dtype=float32 HTTP/1.1\r\nHost: %s\r\n", query, address);
  if (key && *key) fprintf(request, "Authorization: Bearer %s\r\n", key);
  fprintf(request, "Content-Type: application/octet-stream\r\nContent-Length: %zu\r\n", sizeof frame);
  fputs("Connection: close\r\n\r\n", request);
  write_frame(request);
  fflush(request); /* if this fails the server has refused early, and its answer says why */

  FILE* answer = fdopen(dup(fileno(request)), "r");
  char line[256];
  int status = 0;
  require(answer && fscanf(answer, "HTTP/%*s %d", &status) == 1, "no answer from ", address);
  while (fgets(line, sizeof line, answer) && strcmp(line, "\r\n") != 0) continue;
  for (int each; (each = fgetc(answer)) != EOF;) putchar(each);
  putchar('\n');
  fclose(answer);
  fclose(request);
  require(status == 200, "the frame was refused by ", address);
}

int main(int argc, char** argv) {
  require(argc >= 2, "usage: post_frame HOST:PORT|- INDEX=VALUE ...", "");
  require(unsketch_resolve(&descriptor) && descriptor.measurement_count == FRAME_VALUES,
          "FRAME_VALUES does not match the descriptor", "");
  for (int at = 2; at < argc; ++at) add_spike(argv[at]);
  if (strcmp(argv[1], "-") == 0) {
    write_frame(stdout);
  } else {
    signal(SIGPIPE, SIG_IGN);
    post_frame(argv[1]);
  }
  require(fflush(stdout) == 0, "cannot write to standard output", "");
  return EXIT_SUCCESS;
}
