//! Random trees through random options of mkfs.erofs.

use fastrand::Rng;

use super::*;

fn random_options(random: &mut Rng, mkfs: Mkfs) -> String {
    let (codecs, extras, block): (&[_], &[_], usize) = match mkfs {
        Mkfs::Old => (&["lz4", "lz4hc"], &["ztailpacking", "legacy-compress"], 4096),
        Mkfs::New => (
            &["lz4", "lz4hc", "lzma", "deflate", "zstd"],
            &["ztailpacking", "legacy-compress", "fragments", "all-fragments", "dedupe"],
            512 << random.usize(0..4),
        ),
    };
    let mut options = Vec::from_iter((mkfs == Mkfs::New).then(|| format!("-b{block}")));
    match random.u8(0..8) {
        0 => {}
        1 => options.push(format!("--chunksize={}", block << random.usize(0..4))),
        _ => {
            options.push(format!("-z{}", random.choice(codecs).unwrap()));
            options.push(format!("-C{}", block << random.usize(0..5)));
            let chosen = extras.iter().filter(|_| random.u8(0..4) == 0);
            options.extend(chosen.map(|extra| format!("-E{extra}")));
        }
    }
    // Given both, mkfs.erofs can misplace the packed inode's last bytes, and no reader gets them right.
    if options.iter().any(|option| option.ends_with("fragments")) {
        options.retain(|option| option != "-Eztailpacking");
    }
    options.join(" ")
}

#[test]
fn any_tree_with_any_options_mounts_as_its_source() {
    for seed in seeds(24) {
        let (mut random, workshop) = (Rng::with_seed(seed), Workshop::new());
        let mkfs = if seed % 4 == 0 { Mkfs::Old } else { Mkfs::New };
        let options = random_options(&mut random, mkfs);
        println!("seed {seed}: {mkfs:?} {options}");
        write_random_tree(&mut random, &workshop.source);
        workshop.make(mkfs, &options);
        workshop.assert_mount_matches(if random.bool() { "" } else { "cache_size=1M" });
    }
}
