//! Media that are served as one file.

use fastrand::Rng;

use super::writer::{self, Codec, DUMPED, Settings, Writer};
use super::*;

#[test]
fn any_shape_of_table_gives_the_sectors_and_counts_them() {
    for seed in 0..40 {
        let mut random = Rng::with_seed(seed);
        let levels = random.u8(1..5);
        let settings = Settings {
            codec: random.choice([Codec::PLAIN, Codec::LZMA, Codec::ZSTD]).unwrap(),
            data_shift: random.u8(0..8),
            table_shift: if levels == 1 { 0 } else { random.u8(1..6) },
            levels,
            negative: random.u32(0..50),
            overflow: random.u32(0..50),
            deduplicate: random.bool(),
            early_tables: random.bool(),
            ..Settings::DISK
        };
        let (count, size) = (random.i64(1..600), 128 << random.usize(0..4));
        let mut writer = Writer::new(settings, count as u64);
        let (mut medium, mut not_dumped, mut with_errors) = (Vec::new(), 0, 0);
        let (mut status, mut len) = (Some(DUMPED), size);
        for sector in -i64::from(settings.negative)..count + i64::from(settings.overflow) {
            let mut data = prose(random.u64(0..40), len);
            status.inspect(|status| writer.sector(sector, *status, &data));
            if (0..count).contains(&sector) {
                if status.unwrap_or(0) == 0 {
                    data.clear();
                    not_dumped += 1;
                }
                with_errors += u64::from(status == Some(2));
                data.resize(size, 0);
                medium.extend(data);
            }
            if random.u8(0..30) == 0 {
                status = (random.u8(0..3) > 0).then(|| random.u8(0..=10));
                len = size >> random.usize(0..2);
            }
        }
        let folder = scratch();
        let path = save(&folder, &writer.finish().bytes);
        let mount = Mount::new(&path, "cache_size=1M");
        assert!(std::fs::read(mount.join("medium.img")).unwrap() == medium, "seed {seed}");
        let facts = &info(&path)["layers"][0];
        let counts =
            ["sectors", "sectors_not_dumped", "sectors_with_errors"].map(|key| &facts[key]);
        assert_eq!(
            counts,
            [&count.into(), &not_dumped.into(), &with_errors.into()] as [&serde_json::Value; 3],
            "seed {seed}"
        );
    }
}

#[test]
fn a_dvd_shows_its_filesystem() {
    let folder = scratch();
    write_plain_tree(&folder.path().join("source"));
    shell(&folder, "xorriso -as mkisofs -quiet -R -o disc.iso source");
    let disc = std::fs::read(folder.path().join("disc.iso")).unwrap();
    let settings =
        Settings { media_type: 40, negative: 0x30000, deduplicate: true, ..Settings::DISK };
    let path = save(&folder, &writer::write(&disc, 2048, settings).bytes);

    let mount = Mount::new(&path, "");
    assert_eq!(names(&mount), ["contents", "medium.iso"]);
    assert!(std::fs::read(mount.join("medium.iso")).unwrap() == disc);
    assert_same_tree(folder.path().join("source"), mount.join("contents"), Compare::Modes);
    let facts = &info(&path)["layers"][0];
    assert_eq!(
        (&facts["media_type"], &facts["application"]),
        (&"DVDROM".into(), &"zimgtest 1.0".into())
    );
}

#[test]
fn an_early_dvd_that_lost_its_lead_in_has_its_true_length() {
    let (folder, sector) = (scratch(), prose(1, 2048));
    let settings =
        Settings { media_type: 40, overflow: 15000, early_tables: true, ..Settings::DISK };
    let mut writer = Writer::new(settings, 0x30000 + 1);
    writer.sector(0, DUMPED, &sector);
    let mount = Mount::new(save(&folder, &writer.finish().bytes), "");
    assert_eq!(std::fs::read(mount.join("medium.iso")).unwrap(), sector);
}

#[test]
fn a_terabyte_disk_loads_only_the_subtables_that_are_read() {
    const SUBTABLE: u64 = 32 << 20;
    let (folder, data) = (scratch(), prose(1, 4 << 20));
    let settings = Settings {
        levels: 2,
        table_shift: 22,
        data_shift: 8,
        codec: Codec::ZSTD,
        ..Settings::DISK
    };
    let mut writer = Writer::new(settings, 1 << 31);
    for first in [1 << 25, 1 << 30] {
        data.chunks(512)
            .zip(first..)
            .for_each(|(data, sector)| writer.sector(sector, DUMPED, data));
    }
    let path = save(&folder, &writer.finish().bytes);
    assert!(Mount::new(&path, "").unmount().of("decoded") < 1 << 20);

    // The stream passes through the cache several times over, and must not push its table out.
    let mount = Mount::new(&path, "cache_size=1M");
    assert_eq!(mount.join("medium.img").metadata().unwrap().len(), 1 << 40);
    assert!(read_at(mount.join("medium.img"), 512 << 30, data.len()).unwrap() == data);
    assert!((SUBTABLE..2 * SUBTABLE).contains(&mount.unmount().of("decoded")));
}
