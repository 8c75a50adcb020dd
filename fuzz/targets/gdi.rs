#![no_main]
zimg_fuzz::target!("", "view=tracks", "session=1");
