//! `zimg info`, `ls` and `cat`, and the library that they share.

use std::io::{Read, Seek, SeekFrom};

use crate::iso::built;
use crate::support::*;

#[test]
fn ls_and_cat_agree_with_the_source() {
    let dir = built(
        write_unix_tree,
        "xorriso -outdev a.iso -hardlinks on -map src / -set_filter_r --zisofs / --",
    );
    shell(&dir, "diff <($ZIMG ls -R a.iso | sort) <(find src -mindepth 1 -printf '%P\n' | sort)");
    shell(&dir, "diff <($ZIMG ls a.iso /docs | sort) <(ls src/docs | sort)");
    shell(
        &dir,
        "for f in holes.bin relative docs/../hard; do $ZIMG cat a.iso $f | cmp - src/$f; done",
    );
    let long =
        shell(&dir, "for f in script relative block; do $ZIMG ls -l a.iso $f; done | tr -s ' '");
    assert_eq!(
        long,
        "-rwsr-xr-x 1 0 0 19 2011-02-03 04:05 script\n\
         lrwxrwxrwx 1 0 0 11 2011-02-03 04:05 relative -> docs/t1.txt\n\
         brw-r--r-- 1 0 0 8, 17 2011-02-03 04:05 block\n"
    );
    for (path, cause) in
        [("nothing", "no such file"), ("docs", "is a folder"), ("fifo", "not a regular file")]
    {
        assert_contains(
            &run_failing(zimg().current_dir(&dir).args(["cat", "a.iso", path]), 2),
            cause,
        );
    }
}

#[test]
fn several_paths_are_taken_in_order_past_a_bad_one() {
    let dir = built(
        |_| {},
        "mkdir src/d; echo 1 > src/a; echo 2 > src/d/b; genisoimage -quiet -R -o a.iso src",
    );
    let said = |command| shell(&dir, &format!("$ZIMG {command} 2>&1 || echo $?"));
    let absent = "zimg: x: no such file or folder in the image";
    assert_eq!(said("cat a.iso d/b x a"), format!("2\n{absent}\n1\n2\n"));
    assert_eq!(said("ls a.iso a x d"), format!("a\n{absent}\n\nd:\nb\n2\n"));
}

#[test]
fn what_info_says_to_type_works() {
    let dir = built(|_| {}, r#"touch src/file; genisoimage -quiet -R src | xz > "it's.xz""#);
    for (image, listed) in [("*.xz", "file\n"), ("src", "file\n")] {
        let script = format!(
            r#"zimg() {{ $ZIMG "$@"; }}; eval "$(zimg info {image} | grep '^  zimg ls' | sed -n 1p)""#
        );
        assert_eq!(shell(&dir, &script), listed);
    }
}

#[test]
fn cat_ends_quietly_when_its_reader_does_but_not_on_a_full_disk() {
    let cat = format!("$ZIMG cat {} zeros.bin", sample().display());
    assert_eq!(shell("/", &format!("({cat} | head -c 3 | wc -c) 2>&1")), "3\n");
    assert_contains(
        &shell("/", &format!("{cat} 2>&1 > /dev/full || echo $?")),
        "No space left on device\n2",
    );
}

#[test]
fn names_and_labels_cannot_command_a_terminal() {
    let script = r"touch src/$'a\e[2J\xc2\x9b'; genisoimage -quiet -input-charset iso8859-1 -R -V $'L\e]0;x\a\x7f\xc2\x9b\xff' -o a.iso src";
    let dir = built(|_| {}, script);
    assert_eq!(shell(&dir, "$ZIMG ls a.iso"), "a\\x1b[2J\\xc2\\x9b\n");
    for command in ["info a.iso", "info --json a.iso"] {
        let text = shell(&dir, &format!("$ZIMG {command}"));
        assert!(text.chars().all(|letter| letter == '\n' || !letter.is_control()), "{text:?}");
    }
    assert_eq!(
        info(dir.path().join("a.iso"))["layers"][0]["label"],
        "L\x1B]0;x\x07\x7F\u{9B}\u{FFFD}"
    );
}

#[test]
fn the_library_walks_and_reads() {
    let dir = built(
        write_plain_tree,
        "ln -s docs/t65537.txt src/link; genisoimage -quiet -R -o a.iso src",
    );
    let image = zimg::Image::open(dir.path().join("a.iso"), &"nocase".parse().unwrap()).unwrap();
    let entries: Vec<_> = image.walk("").unwrap().map(Result::unwrap).collect();
    assert_eq!(entries.len(), snapshot(&dir.path().join("src"), Compare::Contents).len());
    let link = entries.iter().find(|entry| entry.kind() == zimg::FileKind::Symlink).unwrap();
    assert_eq!(link.link_target().unwrap().to_str(), Some("docs/t65537.txt"));

    let (mut file, mut tail) = (image.open_file("/LINK").unwrap(), Vec::new());
    file.seek(SeekFrom::End(-100)).unwrap();
    file.read_to_end(&mut tail).unwrap();
    assert_eq!(tail, prose(65537, 65537)[65437..]);
    assert_eq!(image.open_file("nothing").err().unwrap().kind(), zimg::ErrorKind::NotFound);
}
