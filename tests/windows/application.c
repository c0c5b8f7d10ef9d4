/* An application that keeps a database open. It runs each line of its input as SQL, and answers
   with one line: the values that came back, or the error. */
#include <stdio.h>

#include "sqlite3.h"

static int print_row(void *unused, int count, char **values, char **names) {
  for (int at = 0; at < count; at++) printf("%s;", values[at] ? values[at] : "NULL");
  return 0;
}

int main(int argc, char **argv) {
  sqlite3 *db;
  char line[4096];
  if (argc != 2 || sqlite3_open(argv[1], &db) != SQLITE_OK) return 1;
  sqlite3_busy_timeout(db, 10000);
  while (fgets(line, sizeof line, stdin)) {
    if (sqlite3_exec(db, line, print_row, NULL, NULL) != SQLITE_OK) printf("error: %s", sqlite3_errmsg(db));
    printf("\n");
    fflush(stdout);
  }
  return sqlite3_close(db);
}
