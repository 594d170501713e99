# The shipped policies for `dpxpres convert` and for viewing copies. docs/companions/convert.md describes every key.
# To change them, write a file that starts `extends: shipped` and name it in the setting `conversion_policy`.
version: 1

# The variants that the pipeline makes of each film. Each one decodes the whole film again.
# As long as the routine `h264` is the shipped one, they are made as `dpxpres view` makes them: see docs/restoring.md.
viewing_copy: [institution]

variables:
  ffmpeg: ffmpeg
  imagemagick: convert
  sox: sox
  ghostscript: gs
  libreoffice: soffice
  # Debian's come with Ghostscript. Where they are missing, the fallbacks do without.
  srgb_profile: /usr/share/color/icc/ghostscript/srgb.icc
  cmyk_profile: /usr/share/color/icc/ghostscript/default_cmyk.icc
  standard_fonts: /usr/share/fonts/type1/urw-base35
  dpi: 72  # For a variant of an access PDF that names none.

  ffmpeg_reads: ['${ffmpeg}', -nostdin, -v, warning, -i, '${ffmpeg_input}']
  # Fit the frame into width x height, never enlarged, with square pixels and the even sides that H.264 needs.
  shrink: min(1\,min(${width}/(iw*sar)\,${height}/ih))
  fit: scale=2*ceil(iw*sar*${shrink}/2-0.001):2*ceil(ih*${shrink}/2-0.001)
  # Only interlaced frames are touched. The filter refuses frames of a pixel or two, hence the scale.
  deinterlace: scale=max(iw\,4):max(ih\,4),yadif=deint=interlaced
  picture: ${ffmpeg_crop},${deinterlace},${fit}:out_color_matrix=bt709:out_range=tv,${ffmpeg_to_bt709},setsar=1,format=yuv420p
  to_h264: ['${ffmpeg_shown_tracks}', -map_metadata, '-1', -vf, '${picture}',
            -c:v, libx264, -preset, fast, -crf, '${crf}',
            -colorspace, bt709, -color_primaries, bt709, -color_trc, bt709, -color_range, tv,
            -c:a, aac, -ar, '48000', -b:a, '${kbps}k', -c:s, mov_text,
            -max_muxing_queue_size, '9999', -movflags, +faststart]
  # Every frame keeps its own time, where FFmpeg would drop or repeat frames to make the rate even.
  to_ffv1: [-c:v, ffv1, -level, '3', -coder, '1', -g, '1', -slicecrc, '1', -fps_mode, passthrough,
            -enc_time_base:v, '1:1000', -map_metadata, '0', -max_muxing_queue_size, '9999']
  to_jpeg: [-colorspace, sRGB, -background, white, -alpha, remove, -alpha, 'off', '${imagemagick_as_shown}',
            -auto-orient, -resize, '${pixels}x${pixels}>', -strip, -quality, '${quality}']
  to_pdf: ['${ghostscript}', -dSAFER, -dBATCH, -dNOPAUSE, -sDEVICE=pdfwrite, -dAutoRotatePages=/None,
           '-sOutputFile=${output}']
  as_pdfa: [-dPDFA=2, -dPDFACompatibilityPolicy=1, -dAutoFilterColorImages=false, -dAutoFilterGrayImages=false,
            -dColorImageFilter=/FlateEncode, -dGrayImageFilter=/FlateEncode]
  # A profile of its own lets several conversions run at once, and keeps a user's settings out of the result.
  office_converts: ['${libreoffice}', --headless, --norestore, '-env:UserInstallation=file://${work_dir}/profile',
                    --convert-to]
  office_on: '{"type":"boolean","value":"true"}'
  office_off: '{"type":"boolean","value":"false"}'
  office_pdfa: >-
    pdf:writer_pdf_Export:{"SelectPdfVersion":{"type":"long","value":"2"},"UseTaggedPDF":${office_on},"ExportNotes":${office_on},
    "ExportHiddenSlides":${office_on},"UseLosslessCompression":${office_on},"ReduceImageResolution":${office_off}}
  office_pdf: >-
    pdf:writer_pdf_Export:{"UseTaggedPDF":${office_on},"ExportNotes":${office_off},"ReduceImageResolution":${office_on},
    "MaxImageResolution":{"type":"long","value":"${dpi}"}}

# Each of these programs exits 0 after converting half of a damaged file. `fails_if` holds what it says then.
# They are also told to print nothing but warnings, so `warns_if` takes every line that is not `harmless`.
routines:
  copy:
    strategy: copy

  h264:
    format: mp4
    expect: [fmt/199]
    command: ${ffmpeg_reads} ${to_h264} ${output}
    fallbacks:  # For an uneven rate: every frame keeps its own time.
      - ${ffmpeg_reads} ${to_h264} -fps_mode vfr -enc_time_base:v 1:90000 ${output}
    fails_if: &damaged_video File ended prematurely|CRC mismatch|partial file|Output file is empty
    warns_if: .
    harmless: &ffmpeg_chatter "Guessed Channel Layout|Estimating duration from bitrate|deprecated pixel format|\
      Last message repeated|ignoring layout|timescale not set|Incompatible (pixel|sample) format|encoding as 24 bits-per-sample|\
      bits_per_raw_sample|Could not find codec parameters for stream .*Attachment|Consider increasing the value|\
      Timestamps are unset|start time for stream . is not set|Too many bits .* clamping|\
      Writing WAVE_FORMAT_EXTENSIBLE|has not been used for any stream|More than \\d+ frames duplicated|\
      No accelerated colorspace conversion|New audio stream|Multiple frames in a packet|\
      Parsed_amovie.*(guessed channel layout|EOF timestamp)"
    timeout: 86400
    variants:
      public: {width: 854, height: 480, crf: 26, kbps: 96}
      institution: {width: 1920, height: 1080, crf: 20, kbps: 192}

  ffv1:
    format: mkv
    expect: [fmt/569]
    copy_if: ffv1_matroska
    command: ${ffmpeg_reads} ${ffmpeg_lossless_tracks} ${to_ffv1} ${output}
    fallbacks:  # Turning a picture upright changes its pixels where colour is stored at half the width alone.
      - ${ffmpeg} -nostdin -v warning -noautorotate -i ${ffmpeg_input} ${ffmpeg_lossless_tracks} ${to_ffv1} ${output}
    carry_metadata: true
    fails_if: *damaged_video
    warns_if: .
    harmless: *ffmpeg_chatter
    timeout: 86400

  jpeg:
    format: jpg
    expect: [fmt/41, fmt/42, fmt/43, fmt/44]
    command: ${imagemagick} ${input}[0] -profile ${srgb_profile} ${to_jpeg} ${output}
    fallbacks:
      - ${imagemagick} ${input}[0] ${to_jpeg} ${output}
      - dpxpres:jpeg ${input} ${output} ${pixels} ${quality}
    fails_if: &damaged_image Premature end of JPEG|premature end of data|[Uu]nexpected end-of-file
    warns_if: .
    harmless: &imagemagick_chatter Unknown field with tag|Incompatible type for "RichTIFFIPTC"|known incorrect sRGB
    variants:
      public: {pixels: 1200, quality: 80}
      institution: {pixels: 4096, quality: 92}

  tiff:
    format: tif
    expect: [fmt/353, fmt/155, fmt/1917, x-fmt/387, x-fmt/388, x-fmt/399]
    copy_if: uncompressed_tiff
    command: ${imagemagick} ${input} -compress none ${output}
    fallbacks:  # For HEIC and AVIF, more than 16 bits a sample, animations, and tags that ImageMagick does not know.
      - dpxpres:tiff ${input} ${output}
    carry_metadata: true
    fails_if: *damaged_image
    warns_if: .
    harmless: *imagemagick_chatter

  mp3:
    format: mp3
    expect: [fmt/134]
    command: ${ffmpeg_reads} ${ffmpeg_stereo} ${ffmpeg_credits} -c:a libmp3lame -ar 44100 -b:a ${kbps}k ${output}
    fallbacks:
      - ${sox} -G ${input} --comment= -C ${kbps} -r 44100 -c 2 ${output}
    fails_if: &damaged_sound FAIL sox|Premature EOF|decode_frame\(\) failed|Packet corrupt|partial file
    warns_if: .
    harmless: *ffmpeg_chatter
    timeout: 14400
    variants:
      public: {kbps: 128}
      institution: {kbps: 256}

  wav:
    format: wav
    expect: [fmt/6, fmt/141, fmt/142, fmt/143, fmt/712, fmt/713, fmt/1, fmt/2, fmt/527,
             fmt/703, fmt/704, fmt/705, fmt/706, fmt/707, fmt/708, fmt/709, fmt/710, fmt/711]
    command: ${ffmpeg_reads} ${ffmpeg_pcm} -map_metadata 0 -rf64 auto ${output}
    fallbacks:
      - ${sox} ${input} ${output}
    carry_metadata: true
    fails_if: *damaged_sound
    warns_if: .
    harmless: *ffmpeg_chatter
    timeout: 14400

  pdf:
    format: pdf
    command: ${to_pdf} -dPDFSETTINGS=/${settings} -dCompatibilityLevel=1.7 -dPrinted=false -f ${pdf_as_shown}
    fallbacks:  # Ghostscript garbles the text of some fonts.
      - dpxpres:pdf ${pdf_as_shown} ${output} ${dpi}
    only_shown: true
    fails_if: &damaged_pdf '\*\*\*\* Error|No pages will be processed|no startxref token|requires a password'
    warns_if: .
    harmless: &ghostscript_chatter "^(GPL Ghostscript [0-9.]+ [(]|Copyright|This software|see the file|Processing pages|\
      Page [0-9]|Loading font|Querying operating|The following (warnings|errors))|Please notify|produced this|\
      does not conform|specification[.]|was produced by|>>>>|errors that were repaired"
    variants:
      public: {settings: screen, dpi: 72}
      institution: {settings: ebook, dpi: 150}

  pdfa:
    format: pdf
    expect: [fmt/477, fmt/480]
    copy_if: valid_pdfa
    command: dpxpres:pdfa ${input} ${output} ${srgb_profile} ${cmyk_profile} ${standard_fonts} ${ghostscript}
    fallbacks:
      - ${to_pdf} ${as_pdfa} -sColorConversionStrategy=UseDeviceIndependentColor -f ${input}
    fails_if: *damaged_pdf
    warns_if: .
    harmless: *ghostscript_chatter

  office-pdfa:
    format: pdf
    expect: [fmt/476, fmt/477, fmt/478, fmt/480]
    command: ${office_converts} ${office_pdfa} --outdir ${output_dir} ${office_as_saved}
    carry_metadata: true
    harmless: &office_chatter javaldx

  ods:
    format: ods
    if_already: copy
    command: ${office_converts} ods --outdir ${output_dir} ${input}
    carry_metadata: true
    harmless: *office_chatter

  office-pdf:
    format: pdf
    command: ${office_converts} ${office_pdf} --outdir ${output_dir} ${office_as_final}
    only_shown: true
    harmless: *office_chatter
    variants:
      public: {dpi: 75}
      institution: {dpi: 150}

policies:
  video:
    puids: [fmt/569, fmt/573, fmt/199, fmt/357, x-fmt/384, fmt/797, fmt/5, fmt/337, x-fmt/152, x-fmt/382, fmt/945,
            x-fmt/385, x-fmt/386, fmt/425, fmt/585, fmt/640, fmt/649, fmt/133, fmt/441,
            fmt/200, fmt/783, fmt/784, fmt/785, fmt/786, fmt/787, fmt/788, fmt/789, fmt/790, fmt/791]
    extensions: [mkv, webm, mp4, m4v, 3gp, mov, avi, dv, flv, ogv, mpg, mpeg, vob, m2v, m2ts, mts, wmv, mxf]
    preservation: [ffv1]
    access: [h264]

  # No DPX: a scan is a film, not a hundred thousand stills.
  image:
    puids: [fmt/353, fmt/155, fmt/1917, x-fmt/387, x-fmt/388, x-fmt/399,
            fmt/41, fmt/42, fmt/43, fmt/44, x-fmt/390, x-fmt/391, x-fmt/398, fmt/645, fmt/1507,
            fmt/11, fmt/12, fmt/13, fmt/3, fmt/4, fmt/114, fmt/115, fmt/116, fmt/117, fmt/118, fmt/119,
            x-fmt/392, x-fmt/92, x-fmt/367, fmt/402, fmt/566, fmt/567, fmt/568, fmt/1101, fmt/2062]
    extensions: [tif, tiff, jpg, jpeg, png, gif, bmp, jp2, psd, tga, webp, heic, heif, avif]
    preservation: [tiff]
    access: [jpeg]

  # Windows Media goes by its extension: Siegfried takes some WMV files for audio.
  audio:
    puids: [fmt/279, fmt/134, fmt/198, fmt/414, x-fmt/135, x-fmt/136, fmt/203, fmt/946, fmt/947, fmt/2094,
            fmt/596, fmt/1812, fmt/735, fmt/416, fmt/951, x-fmt/139]
    extensions: [flac, mp3, mp2, aif, aiff, aifc, ogg, oga, opus, m4a, aac, ac3, caf, w64, au, wma]
    preservation: [wav]
    access: [mp3]

  # Converting these would only lose their embedded metadata.
  wave:
    inherit: audio
    puids: [fmt/6, fmt/141, fmt/142, fmt/143, fmt/712, fmt/713, fmt/1, fmt/2, fmt/527,
            fmt/703, fmt/704, fmt/705, fmt/709, fmt/710, fmt/711]
    extensions: [wav]
    preservation: [copy]

  pdf:
    puids: [fmt/14, fmt/15, fmt/16, fmt/17, fmt/18, fmt/19, fmt/20, fmt/276, fmt/1129]
    extensions: [pdf]
    preservation: [pdfa]
    access: [pdf]

  pdf-a:
    inherit: pdf
    puids: [fmt/95, fmt/354, fmt/476, fmt/477, fmt/478, fmt/479, fmt/480, fmt/481, fmt/1910, fmt/1911, fmt/1912]

  office:
    puids: [fmt/39, fmt/40, fmt/609, fmt/412, fmt/523, fmt/45, fmt/50, fmt/52, fmt/53, fmt/355,
            x-fmt/44, x-fmt/393, x-fmt/394,
            fmt/125, fmt/126, fmt/215, fmt/487, fmt/136, fmt/290, fmt/291, fmt/138, fmt/292, fmt/293]
    extensions: [doc, docx, docm, odt, rtf, wpd, ppt, pptx, pptm, odp]
    preservation: [office-pdfa]
    access: [office-pdf]

  spreadsheet:
    inherit: office
    puids: [fmt/59, fmt/61, fmt/214, fmt/445, fmt/137, fmt/294, fmt/295]
    extensions: [xls, xlsx, xlsm, ods]
    preservation: [ods]
