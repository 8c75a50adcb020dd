//! Random trees through random options of mkfs.erofs.

use fastrand::Rng;

use super::*;

/// Stretches of prose, noise, zeros and earlier files, in lengths that favour the edges of blocks.
fn random_contents(random: &mut Rng, earlier: &[Vec<u8>]) -> Vec<u8> {
    let mut data = Vec::new();
    for _ in 0..random.usize(0..4) {
        let len = match random.u8(0..4) {
            0 => random.usize(1..200),
            1 => (512 << random.usize(0..7)) + random.usize(0..3) - 1,
            2 => random.usize(1..10_000),
            _ => random.usize(1..100_000),
        };
        data.extend(match random.u8(0..6) {
            0 => noise(random.u64(..), len),
            1 => vec![0; len],
            2 => random.choice(earlier).cloned().unwrap_or_default(),
            _ => prose(random.u64(..), len),
        });
    }
    data
}

fn write_random_tree(random: &mut Rng, root: &Path) {
    let (mut folders, mut files, mut contents) = (vec![root.to_owned()], Vec::new(), Vec::new());
    for number in 0..random.usize(1..60) {
        let len = 1 << random.usize(0..8);
        let name =
            String::from_iter((0..len).map(|_| char::from(*random.choice(b"!+-.0Aaz~ ").unwrap())));
        let path = random.choice(&folders).unwrap().join(format!("{name}{number}"));
        match random.u8(0..8) {
            0 => {
                std::fs::create_dir(&path).unwrap();
                folders.push(path);
            }
            1 => std::os::unix::fs::symlink("t".repeat(random.usize(1..4096)), path).unwrap(),
            2 if !files.is_empty() => {
                std::fs::hard_link(random.choice(&files).unwrap(), path).unwrap()
            }
            _ => {
                let data = random_contents(random, &contents);
                std::fs::write(&path, &data).unwrap();
                for key in 0..random.usize(0..3) {
                    let (name, value) =
                        (format!("user.key{key}"), noise(0, 1 << random.usize(0..8)));
                    rustix::fs::setxattr(&path, name, &value, rustix::fs::XattrFlags::empty())
                        .unwrap();
                }
                files.push(path);
                contents.push(data);
            }
        }
    }
}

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

/// `ZIMG_TEST_ROUNDS` asks for a longer run.
#[test]
fn any_tree_with_any_options_mounts_as_its_source() {
    let rounds = std::env::var("ZIMG_TEST_ROUNDS").map_or(24, |rounds| rounds.parse().unwrap());
    for seed in 0..rounds {
        let (mut random, workshop) = (Rng::with_seed(seed), Workshop::new());
        let mkfs = if seed % 4 == 0 { Mkfs::Old } else { Mkfs::New };
        let options = random_options(&mut random, mkfs);
        println!("seed {seed}: {mkfs:?} {options}");
        write_random_tree(&mut random, &workshop.source);
        workshop.make(mkfs, &options);
        workshop.assert_mount_matches(if random.bool() { "" } else { "cache_size=1M" });
    }
}
