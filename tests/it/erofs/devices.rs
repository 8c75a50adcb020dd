//! File data that lies outside the image.

use super::builder::*;
use super::*;

#[test]
fn chunks_come_from_a_blob() {
    let workshop = Workshop::new();
    write_plain_tree(&workshop.source);
    let blob = workshop.path().join("blob");
    std::fs::write(&blob, "").unwrap();
    workshop.make(Mkfs::New, "--chunksize=4096 --blobdev=blob");
    assert_contains(&workshop.dump("-s --device=blob"), "device_table");

    let device = format!("device={}", blob.display());
    workshop.assert_mount_matches(&device);
    assert_contains(&refusal(&workshop.image, ""), "needs 1 device=");
    assert_contains(&refusal(&workshop.image, &format!("{device},{device}")), "needs 1 device=");
}

#[test]
fn an_index_of_a_tar_file_reads_it_apart_or_joined() {
    let workshop = Workshop::new();
    write_plain_tree(&workshop.source);
    shell(workshop.path(), "tar -C source -cf data.tar .");
    let tar = workshop.path().join("data.tar");
    run(new_erofs_tool("mkfs.erofs").arg("--tar=i").arg(&workshop.image).arg(&tar));
    assert!(workshop.image.metadata().unwrap().len() < 100_000);

    let apart = Mount::new(&workshop.image, &format!("device={}", tar.display()));
    assert_same_tree(&workshop.source, apart, Compare::Modes);
    shell(workshop.path(), "cat image.erofs data.tar > joined; gzip -k data.tar");
    let packed = format!("device={}.gz", tar.display());
    assert_contains(&refusal(&workshop.image, &packed), "device 1 is too short");
    let joined = Mount::new(workshop.path().join("joined"), "");
    assert_same_tree(&workshop.source, joined, Compare::Modes);
}

#[test]
fn an_address_in_a_placed_device_leads_into_its_file() {
    let (folder, blob) = (scratch(), noise(1, 3 * BLOCK));
    let mut image = Builder::new();
    image.set(INCOMPATIBLE, &[0x8]).set(1024 + 86, &[1, 0, 16, 0]);
    image.set(16 * 128 + 64, &pack(&[(3, 4), (100, 4)]));
    image.file("flat", FLAT, 5000, 101, &[]);
    let path = folder.path().join("blob");
    std::fs::write(&path, &blob).unwrap();
    let mount = Mount::new(image.save(&folder), &format!("device={}", path.display()));
    assert_eq!(std::fs::read(mount.join("flat")).unwrap(), blob[BLOCK..][..5000]);
}
