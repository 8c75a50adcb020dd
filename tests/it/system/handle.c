/* handle PATH               prints the file handle of PATH.
 * handle MOUNT COMMAND...   reads a handle, and runs COMMAND with that file as its input. */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

int main(int count, char **words) {
    size_t size = sizeof(struct file_handle) + MAX_HANDLE_SZ;
    struct file_handle *handle = calloc(1, size);
    int mount_id, file;
    if (count == 2) {
        handle->handle_bytes = MAX_HANDLE_SZ;
        return name_to_handle_at(AT_FDCWD, words[1], handle, &mount_id, 0) || write(1, handle, size) < 0;
    }
    if (read(0, handle, size) < 0) err(1, "no handle");
    file = open_by_handle_at(open(words[1], O_RDONLY), handle, O_RDONLY);
    if (file < 0) err(1, "%s", words[1]);
    dup2(file, 0);
    return execvp(words[2], words + 2);
}
