//! Many readers, some of them killed, on a folder with nested, spilled and damaged images.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::support::*;

const FILES: u64 = 12;

/// Each kind comes so many times, so that more are in use than stay open.
const COPIES: usize = 6;

/// The images, and the folder in each that has the files. `bad.xz` has a damaged block.
const KINDS: [(&str, &str); 7] = [
    ("sqfs", "."),
    ("erofs", "."),
    ("blocks.xz", "."),
    ("gz", "."),
    ("qcow2", "1"),
    ("qcow2.zst", "1"),
    ("bad.xz", "."),
];

const MAKE: &str = "mkdir all made; mksquashfs src made/sqfs -quiet -no-progress -comp zstd
    mkfs.erofs --quiet -zlz4 made/erofs src; genisoimage -quiet -R -o iso src; gzip -1 <iso >made/gz
    xz -0 -T2 --block-size=2MiB <iso | tee made/bad.xz >made/blocks.xz
    echo damage | dd of=made/bad.xz bs=1 seek=1500000 conv=notrunc status=none
    PATH=$PATH:/usr/sbin; truncate -s 24M disk; echo 2048 | sfdisk -q disk
    mke2fs -q -t ext4 -E offset=1048576 -d src disk 23M
    qemu-img convert -c -O qcow2 disk made/qcow2; zstd -1 <made/qcow2 >made/qcow2.zst";

fn contents(file: u64) -> Vec<u8> {
    prose(file, 100_000 * (file as usize + 1))
}

/// `ZIMG_SOAK_SECONDS` asks for a longer run.
#[test]
#[ignore = "slow; scripts/test runs it"]
fn no_wrong_byte_no_hang_and_nothing_keeps_growing() {
    let seconds = std::env::var("ZIMG_SOAK_SECONDS").map_or(4, |seconds| seconds.parse().unwrap());
    let (dir, sources) = (scratch(), Vec::from_iter((0..FILES).map(contents)));
    fs::create_dir(dir.path().join("src")).unwrap();
    for (number, data) in sources.iter().enumerate() {
        fs::write(dir.path().join(format!("src/{number}")), data).unwrap();
    }
    shell(
        &dir,
        &format!(
            "{MAKE}; cd made; for kind in *; do tee ../all/{{1..{COPIES}}}.$kind <$kind >/dev/null; done"
        ),
    );
    let mount = Mount::new(dir.path().join("all"), "view=contents,cache_size=2M");
    let choose = |random: &mut Rng| -> (PathBuf, &[u8], bool) {
        let ((kind, folder), file) = (random.choice(KINDS).unwrap(), random.usize(..sources.len()));
        let path = format!("{}.{kind}/{folder}/{file}", random.usize(1..=COPIES));
        (mount.join(path), &sources[file], kind == "bad.xz")
    };
    let end = Instant::now() + Duration::from_secs(seconds);
    let read = |seed| {
        let (mut random, mut reads) = (Rng::with_seed(seed), 0);
        while reads == 0 || Instant::now() < end {
            let (path, source, is_damaged) = choose(&mut random);
            if random.u8(..4) == 0 {
                let mut victim = Command::new("cat")
                    .arg(path)
                    .stdout(Stdio::null())
                    .stderr(Stdio::null())
                    .spawn()
                    .unwrap();
                std::thread::sleep(Duration::from_micros(random.u64(..5000)));
                victim.kill().and_then(|()| victim.wait()).unwrap();
                continue;
            }
            let at = random.usize(..source.len());
            match read_at(&path, at as u64, source.len() - at) {
                Ok(found) => assert!(found == source[at..], "{}", path.display()),
                failed if is_damaged => assert_eio(failed),
                Err(error) => panic!("{}: {error}\n{}", path.display(), mount.log()),
            }
            rustix::fs::fadvise(
                fs::File::open(path).unwrap(),
                0,
                None,
                rustix::fs::Advice::DontNeed,
            )
            .unwrap();
            reads += 1;
        }
        reads
    };
    let reads: u64 = std::thread::scope(|scope| {
        let readers = Vec::from_iter((0..12).map(|seed| scope.spawn(move || read(seed))));
        while !readers.iter().all(|reader| reader.is_finished()) {
            let (memory, descriptors) = (mount.server_memory(), mount.server_files().len());
            assert!(
                memory < (2 + 64) << 20 && descriptors < 120,
                "{memory} bytes, {descriptors} descriptors"
            );
            println!("{memory} bytes, {descriptors} descriptors");
            std::thread::sleep(Duration::from_millis(50 * seconds));
        }
        readers.into_iter().map(|reader| reader.join().unwrap()).sum()
    });
    println!("{reads} reads");
    wait_until("every image is closed", || {
        !mount.server_files().iter().any(|file| file.starts_with(&dir))
    });
    let spill =
        format!("find -L /proc/{}/fd -type f -links 0 -printf %k", mount.server().as_raw_nonzero());
    wait_until("the spill file is all but empty", || {
        shell("/", &spill).parse::<u64>().unwrap() < 256
    });
    mount.unmount();
}
