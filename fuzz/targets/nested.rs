#![no_main]
zimg_fuzz::target!("subdir=root/contents/1/inner.gz");
