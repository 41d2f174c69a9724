//! A figure's SVG as PDF or PNG, at the size that it states.

use std::io;

use krilla::geom::Size;
use krilla::metadata::Metadata;
use krilla::page::PageSettings;
use krilla_svg::{SurfaceExt, SvgSettings};
use resvg::tiny_skia::{Pixmap, Transform};
use resvg::usvg::{Options, Tree};

use crate::MADE_BY;

/// An SVG's own pixels in an inch, and those that journals ask of a drawing.
const SVG_DPI: f32 = 96.0;
const PRINT_DPI: f32 = 600.0;

fn tree(svg: &str) -> io::Result<Tree> {
    let mut options = Options::default();
    options.fontdb_mut().load_system_fonts();
    // A server may have no fonts at all.
    options
        .fontdb_mut()
        .load_font_data(dejavu::sans::regular().to_vec());
    Tree::from_str(svg, &options).map_err(io::Error::other)
}

/// Its text stays text, with the fonts inside the file.
pub fn pdf(svg: &str) -> io::Result<Vec<u8>> {
    let tree = tree(svg)?;
    let points = |pixels: f32| pixels * 72.0 / SVG_DPI;
    let size = Size::from_wh(points(tree.size().width()), points(tree.size().height()));
    let size = size.ok_or(io::ErrorKind::InvalidData)?;
    let mut document = krilla::Document::new();
    document.set_metadata(Metadata::new().creator(MADE_BY.to_owned()));
    let mut page = document.start_page_with(PageSettings::new(size));
    let mut surface = page.surface();
    surface.draw_svg(&tree, size, SvgSettings::default());
    surface.finish();
    page.finish();
    document.finish().map_err(io::Error::other)
}

pub fn png(svg: &str) -> io::Result<Vec<u8>> {
    let tree = tree(svg)?;
    let scale = PRINT_DPI / SVG_DPI;
    let [width, height] =
        [tree.size().width(), tree.size().height()].map(|size| (size * scale).round() as u32);
    let mut pixels = Pixmap::new(width, height).ok_or(io::ErrorKind::InvalidData)?;
    pixels.fill(resvg::tiny_skia::Color::WHITE);
    resvg::render(
        &tree,
        Transform::from_scale(scale, scale),
        &mut pixels.as_mut(),
    );
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width, height);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::Fast);
    let per_metre = (PRINT_DPI / 0.0254).round() as u32;
    encoder.set_pixel_dims(Some(png::PixelDimensions {
        xppu: per_metre,
        yppu: per_metre,
        unit: png::Unit::Meter,
    }));
    encoder.add_text_chunk("Software".to_owned(), MADE_BY.to_owned())?;
    let opaque: Vec<[u8; 3]> = pixels
        .pixels()
        .iter()
        .map(|own| [own.red(), own.green(), own.blue()])
        .collect();
    let mut writer = encoder.write_header()?;
    writer.write_image_data(opaque.as_flattened())?;
    writer.finish()?;
    Ok(bytes)
}
