//! ISO 9660 and its extensions, as xorriso and genisoimage write them.

use std::fs;
use std::os::unix::fs::MetadataExt;

use tempfile::TempDir;

use crate::support::*;

/// A folder in which `script` has run, after `write` has filled `src`.
pub fn built(write: fn(&std::path::Path), script: &str) -> TempDir {
    let dir = scratch();
    fs::create_dir(dir.path().join("src")).unwrap();
    write(&dir.path().join("src"));
    shell(&dir, script);
    dir
}

/// Compares `a.iso` with `src`.
#[track_caller]
pub fn assert_image_equals_source(dir: &TempDir, options: &str, level: Compare) {
    let mount = Mount::new(dir.path().join("a.iso"), options);
    assert_same_tree(dir.path().join("src"), &mount, level);
    mount.unmount();
}

#[test]
fn rock_ridge_from_xorriso_keeps_links_xattrs_and_acls() {
    let script = r#"setfattr -n user.short -v 1 src/script; setfattr -n user.d -v 2 src/docs
        setfattr -n user.long -v "$(seq -s, 700)" src/docs/t1.txt
        setfacl -m u:1000:rw,g:70000:r src/holes.bin; setfacl -dm u:5:rx src/many
        ln src/docs/t0.txt src/empty-link
        xorriso -outdev a.iso -hardlinks on -xattr on -acl on -md5 on -compliance new_rr -map src /"#;
    assert_image_equals_source(&built(write_unix_tree, script), "", Compare::Xattrs);
}

#[test]
fn rock_ridge_from_genisoimage_with_and_without_xa_records() {
    for flags in ["", "-XA"] {
        // genisoimage cuts the longest names and targets.
        let script =
            format!("rm src/nnn* src/far; touch -d @9 src; genisoimage -R {flags} -o a.iso src");
        assert_image_equals_source(&built(write_unix_tree, &script), "", Compare::Links);
    }
}

#[test]
fn relocated_folders_are_back_in_their_place() {
    let script = "mkdir -p src/1/2/3/4/5/6/7/8/9/a/b/c/d/e/f/g/h; echo deep > src/1/2/3/4/5/6/7/8/9/a/b/c/d/e/f/g/h/x
        xorriso -outdev a.iso -compliance deep_paths_off -rr_reloc_dir moved -map src /";
    let dir = built(write_plain_tree, script);
    assert_image_equals_source(&dir, "", Compare::Modes);
    assert!(names(Mount::new(dir.path().join("a.iso"), "tree=iso9660")).contains(&"moved".into()));
}

#[test]
fn joliet_iso1999_and_plain_trees_equal_the_source() {
    let dir = built(
        write_plain_tree,
        "xorriso -outdev a.iso -joliet on -compliance iso_9660_1999 -map src /",
    );
    for options in ["norock", "norock,nojoliet", "tree=iso1999", "tree=iso9660"] {
        assert_image_equals_source(&dir, options, Compare::Times);
    }
    let mount =
        Mount::new(dir.path().join("a.iso"), "tree=iso9660,map=off,mode=0640,dmode=0750,uid=7");
    assert_eq!(names(&mount), ["DOCS", "EMPTY", "HOLES.BIN;1", "MANY"]);
    assert_eq!(shell(&mount, "stat -c '%a %u' DOCS HOLES*"), "750 7\n640 7\n");
}

#[test]
fn joliet_names_keep_case_and_surrogates_and_follow_iocharset() {
    let script = "touch 'src/Café 😀.txt'; xorriso -outdev a.iso -rockridge off -joliet on -compliance joliet_utf16 -map src /";
    let dir = built(|_| {}, script);
    assert_image_equals_source(&dir, "", Compare::Times);
    assert_eq!(names(Mount::new(dir.path().join("a.iso"), "iocharset=ascii")), ["Caf? ?.txt"]);
}

#[test]
fn a_name_over_255_bytes_is_shortened_and_opens() {
    let dir = scratch();
    let mount = Mount::new(fixture("iso/joliet-over.iso", &dir), "");
    let longest = names(&mount).into_iter().max_by_key(String::len).unwrap();
    assert!((240..=255).contains(&longest.len()), "{longest}");
    fs::read(mount.join(longest)).unwrap();
}

#[test]
fn times_in_any_zone_and_form_come_out_in_utc() {
    let script = "touch -d @-100000 src/old; touch -d @1800000000 src/new; TZ=NST3:30 genisoimage -R -o a.iso src";
    let dir = built(|_| {}, script);
    assert_image_equals_source(&dir, "", Compare::Times);
    assert_image_equals_source(&dir, "norock", Compare::Times);
    let mount = Mount::new(fixture("iso/time-long.iso", &dir), "");
    assert_eq!(shell(&mount, "stat -c %Y Y1965.TXT Y2150.TXT"), "-126232141\n5711815859\n");
}

#[test]
fn equal_files_that_share_data_are_not_taken_for_hard_links() {
    let script = "echo same > src/a; ln src/a src/b
        xorriso -outdev a.iso -hardlinks on -map src / -map src/a /c -map src/b /d -chmod 0600 /c /d --";
    let mount = Mount::new(built(|_| {}, script).path().join("a.iso"), "");
    let [a, b, c] = ["a", "b", "c"].map(|name| mount.join(name).metadata().unwrap());
    assert_eq!((a.ino() == b.ino(), a.ino() == c.ino()), (true, false));
    assert_eq!((a.mode() & 0o777, c.mode() & 0o777), (0o644, 0o600));
}

#[test]
fn a_file_over_4_gib_joins_its_extents() {
    let script = "truncate -s 4294979641 src/big
        for at in 0 4294963200 4294965245 4294979635; do
            printf MARKER | dd of=src/big bs=1 seek=$at conv=notrunc status=none
        done
        xorriso -as mkisofs -quiet -iso-level 3 src | cp --sparse=always /dev/stdin a.iso";
    let dir = built(|_| {}, script);
    let mount = Mount::new(dir.path().join("a.iso"), "");
    assert_eq!(mount.join("big").metadata().unwrap().len(), 4_294_979_641);
    for at in [0, 4_294_959_641] {
        let [found, wanted] =
            [mount.join("big"), dir.path().join("src/big")].map(|file| read_at(file, at, 20_000));
        assert_eq!(found.unwrap(), wanted.unwrap());
    }
}

#[test]
fn each_session_can_be_chosen_and_a_later_one_mounts_alone() {
    let script = "echo 1 > src/first; genisoimage -quiet -R -o one.iso src
        mkdir more; echo 2 > more/second; genisoimage -quiet -R -C 0,400 -M one.iso -o two.iso more
        cp one.iso a.iso; dd if=two.iso of=a.iso bs=2048 seek=400 status=none";
    let dir = built(|_| {}, script);
    assert_eq!(names(Mount::new(dir.path().join("a.iso"), "")), ["first"]);
    assert_eq!(shell(Mount::new(dir.path().join("a.iso"), "sbsector=400"), "cat *"), "1\n2\n");
    let alone = Mount::new(dir.path().join("two.iso"), "");
    assert_eq!(fs::read(alone.join("second")).unwrap(), b"2\n");
    assert_eq!(names(&alone), ["first", "second"]);
    assert_eio(fs::read(alone.join("first")));
}

#[test]
fn an_image_may_start_at_any_offset_or_lie_inside_another_mount() {
    let script = "genisoimage -quiet -R -o inner.iso src; (seq 1000; cat inner.iso) > a.iso
        genisoimage -quiet -R -o outer.iso inner.iso";
    let dir = built(write_plain_tree, script);
    assert_image_equals_source(&dir, "offset=3893", Compare::Modes);
    let outer = Mount::new(dir.path().join("outer.iso"), "");
    assert_same_tree(
        dir.path().join("src"),
        Mount::new(outer.join("inner.iso"), ""),
        Compare::Modes,
    );
}

#[test]
fn a_truncated_image_fails_only_where_bytes_are_missing() {
    let script = "mkdir src/sub; seq 9999 > src/a; (echo CUT-HERE; seq 9999) > src/sub/b; genisoimage -R -o a.iso src";
    let dir = built(|_| {}, script);
    let image = dir.path().join("a.iso");
    shell(&dir, &format!("truncate -s {} a.iso", position(&image, b"CUT-HERE") + 20_000));
    let mount = Mount::new(&image, "");
    assert_contains(&mount.log(), "warning: the image is truncated");
    assert_eq!(fs::read(mount.join("a")).unwrap(), fs::read(dir.path().join("src/a")).unwrap());
    assert_eq!(read_at(mount.join("sub/b"), 0, 8).unwrap(), b"CUT-HERE");
    assert_eio(fs::read(mount.join("sub/b")));
    mount.expect_log("/sub/b: truncated");
}

/// The place of the record whose plain name is `name`.
fn record(image: &std::path::Path, name: &str) -> u64 {
    let data = fs::read(image).unwrap();
    let stored = [&[0, 1, name.len() as u8], name.as_bytes()].concat();
    data.windows(stored.len()).position(|window| window == stored).unwrap() as u64 - 30
}

#[test]
fn damage_stays_with_its_folder_or_entry() {
    let script = format!(
        "mkdir src/bad src/good; echo x > src/bad/x; echo y > src/good/y; touch src/loop{}
        xorriso -outdev a.iso -compliance no_emul_toc -map src /",
        "p".repeat(240)
    );
    let dir = built(|_| {}, &script);
    let image = dir.path().join("a.iso");
    let extent = u32::from_le_bytes(
        read_at(&image, record(&image, "BAD") + 2, 4).unwrap().try_into().unwrap(),
    );
    patch(&image, u64::from(extent) * 2048, &[0; 2048]);
    // The continuation area of the long name now begins with the entry that leads to it.
    let looping =
        read_at(&image, record(&image, &format!("LOO{}.;1", "P".repeat(27))), 255).unwrap();
    let entry =
        &looping[looping.windows(4).position(|window| window == b"CE\x1C\x01").unwrap()..][..28];
    let field = |at: usize| u64::from(u32::from_le_bytes(entry[at..][..4].try_into().unwrap()));
    patch(&image, field(4) * 2048 + field(12), entry);

    let mount = Mount::new(&image, "");
    let plain_name = format!("loo{}", "p".repeat(27));
    assert_eq!(names(&mount), ["bad", "good", &plain_name]);
    assert_eio(fs::read_dir(mount.join("bad")).unwrap().next().unwrap());
    assert_eio(mount.join(plain_name).metadata());
    mount.expect_log("over the limit of 1024 continuation areas");
    assert_eq!(fs::read(mount.join("good/y")).unwrap(), b"y\n");
}

#[test]
fn loops_and_shared_folders_do_not_make_a_walk_endless() {
    let script =
        "for level in $(seq 10 49); do p=${p:-src}; mkdir $p/a$level $p/b$level; p=$p/a$level; done
        genisoimage -quiet -D -o a.iso src";
    let dir = built(|_| {}, script);
    let image = dir.path().join("a.iso");
    // Each `b` becomes its neighbour `a`, which gives 2⁴⁰ paths, and the last one the root.
    for level in 10..50 {
        let same_as =
            if level < 49 { record(&image, &format!("A{level}")) } else { 16 * 2048 + 156 };
        patch(
            &image,
            record(&image, &format!("B{level}")) + 2,
            &read_at(&image, same_as + 2, 16).unwrap(),
        );
    }
    let mount = Mount::new(&image, "");
    let found = shell(&mount, "find . 2>&1 || true");
    assert!(found.lines().count() < 1000);
    assert_contains(&found, "Input/output error");
    mount.expect_log("folder loop");
    assert_contains(&run_failing(zimg().args(["ls", "-R"]).arg(&image), 2), "folder loop");
}

#[test]
fn an_interleaved_file_is_refused_by_name() {
    let dir = built(|_| {}, "seq 9999 > src/a; genisoimage -o a.iso src");
    let image = dir.path().join("a.iso");
    patch(&image, record(&image, "A.;1") + 26, &[1, 1]);
    assert_contains(&run_failing(zimg().arg("cat").arg(&image).arg("a"), 2), "interleaved");
}

/// Wraps each 2048 bytes of `iso` as a mode 1 or mode 2 sector, and keeps the `kept` part of that.
fn raw_sectors(iso: &[u8], mode: u8, kept: std::ops::Range<usize>) -> Vec<u8> {
    let sector = |data| {
        let header = [&[0][..], &[0xFF; 10], &[0, 0, 2, 0, mode]].concat();
        let subheader = if mode == 2 { &[0, 0, 8, 0, 0, 0, 8, 0][..] } else { &[] };
        [&header, subheader, data, &[0xAA; 400]].concat()[kept.clone()].to_vec()
    };
    iso.chunks(2048).flat_map(sector).collect()
}

#[test]
fn raw_sector_dumps_mount_directly_and_through_a_cue_sheet() {
    let dir = built(write_plain_tree, "genisoimage -quiet -R -o plain.iso src");
    let iso = fs::read(dir.path().join("plain.iso")).unwrap();
    for (mode, kept) in [(1, 0..2352), (2, 0..2352), (2, 16..2352), (1, 0..2448), (2, 0..2448)] {
        fs::write(dir.path().join("a.iso"), raw_sectors(&iso, mode, kept)).unwrap();
        assert_image_equals_source(&dir, "", Compare::Modes);
    }
    let disc = [noise(1, 160 * 2352), raw_sectors(&iso, 1, 0..2352)].concat();
    fs::write(dir.path().join("My Disc.bin"), disc).unwrap();
    let sheet = "FILE \"C:\\dumps\\MY DISC.BIN\" BINARY\r\n TRACK 01 AUDIO\r\n INDEX 01 00:00:00\r\n \
        TRACK 02 MODE1/2352\r\n INDEX 00 00:00:10\r\n INDEX 01 00:02:10\r\n";
    fs::write(dir.path().join("a.iso"), sheet).unwrap();
    assert_image_equals_source(&dir, "", Compare::Modes);

    fs::write(
        dir.path().join("src/a.cue"),
        sheet.replace("C:\\dumps\\MY DISC.BIN", "../My Disc.bin"),
    )
    .unwrap();
    assert_contains(
        &refusal(dir.path().join("src/a.cue"), ""),
        "../My Disc.bin, which is not beside it",
    );
}

#[test]
fn a_form_2_sector_is_an_error_and_not_the_wrong_bytes() {
    let dir = built(|_| {}, "echo VIDEO-DATA > src/movie; genisoimage -quiet -o plain.iso src");
    let image = dir.path().join("a.bin");
    fs::write(&image, raw_sectors(&fs::read(dir.path().join("plain.iso")).unwrap(), 2, 0..2352))
        .unwrap();
    patch(&image, position(&image, b"VIDEO-DATA") - 6, &[0x20]);
    // Nor may such sectors upset the search for each format's magic.
    (0..16).for_each(|sector| patch(&image, sector * 2352 + 18, &[0x20]));
    let mount = Mount::new(&image, "");
    assert_eio(fs::read(mount.join("movie")));
    mount.expect_log("form 2");
}

#[test]
fn unhide_shows_an_associated_file_beside_the_one_of_its_name() {
    let dir =
        built(|_| {}, "echo fork > src/a; echo data > src/b; genisoimage -quiet -o a.iso src");
    let image = dir.path().join("a.iso");
    let fork = record(&image, "A.;1");
    patch(&image, fork + 25, &[4]);
    patch(&image, fork + 33, b"B");
    assert_eq!(shell(Mount::new(&image, ""), "cat *"), "data\n");
    assert_eq!(shell(Mount::new(&image, "unhide"), "cat b b~*"), "data\nfork\n");
}
