# The shipped policies for `dpxpres convert` and for viewing copies. docs/convert.md describes every key.
# To change them, write a file that starts `extends: shipped` and name it in the setting `conversion_policy`.
version: 1

# The variants that the pipeline makes of each film. Each one decodes the whole film again.
viewing_copy: [institution]

variables:
  ffmpeg: ffmpeg
  imagemagick: convert
  sox: sox
  ghostscript: gs
  # Debian's comes with Ghostscript. Where it is missing, the fallbacks do without.
  srgb_profile: /usr/share/color/icc/ghostscript/srgb.icc

  ffmpeg_reads: ['${ffmpeg}', -nostdin, -v, warning, -i, '${ffmpeg_input}']
  # Fit the frame into width x height, never enlarged, with square pixels and the even sides that H.264 needs.
  shrink: min(1\,min(${width}/(iw*sar)\,${height}/ih))
  fit: scale=2*ceil(iw*sar*${shrink}/2-0.001):2*ceil(ih*${shrink}/2-0.001)
  # Only interlaced frames are touched. The filter refuses frames of a pixel or two, hence the scale.
  deinterlace: scale=max(iw\,4):max(ih\,4),yadif=deint=interlaced
  picture: ${deinterlace},${fit}:out_color_matrix=bt709:out_range=tv,setsar=1,format=yuv420p
  to_h264: [-map, '0:V?', -map, '0:a?', -map_metadata, '-1', -vf, '${picture}',
            -c:v, libx264, -preset, fast, -crf, '${crf}',
            -colorspace, bt709, -color_primaries, bt709, -color_trc, bt709, -color_range, tv,
            -c:a, aac, -ar, '48000', -b:a, '${kbps}k', -max_muxing_queue_size, '9999', -movflags, +faststart]
  to_jpeg: [-colorspace, sRGB, -auto-orient, -background, white, -alpha, remove, -alpha, 'off',
            -resize, '${pixels}x${pixels}>', -strip, -quality, '${quality}']
  to_pdf: ['${ghostscript}', -dSAFER, -dBATCH, -dNOPAUSE, -sDEVICE=pdfwrite, -dAutoRotatePages=/None,
           '-sOutputFile=${output}']
  as_pdfa: [-dPDFA=2, -dPDFACompatibilityPolicy=1, -dAutoFilterColorImages=false, -dAutoFilterGrayImages=false,
            -dColorImageFilter=/FlateEncode, -dGrayImageFilter=/FlateEncode]
  srgb_intent: >-
    [/_objdef {icc} /type /stream /OBJ pdfmark [{icc} <</N 3>> /PUT pdfmark [{icc} Profile (r) file /PUT pdfmark
    [{Catalog} <</OutputIntents [<</Type /OutputIntent /S /GTS_PDFA1 /OutputConditionIdentifier (sRGB)
    /DestOutputProfile {icc}>>]>> /PUT pdfmark

# Each of these programs exits 0 after converting half of a damaged file. `fails_if` holds what it says then.
routines:
  copy:
    strategy: copy

  h264:
    format: mp4
    expect: [fmt/199]
    command: ${ffmpeg_reads} ${to_h264} -ac 2 ${output}
    fallbacks:  # For sound whose channels FFmpeg cannot place, and so cannot mix down.
      - ${ffmpeg_reads} ${to_h264} -af 'pan=stereo|c0=c0|c1=c1' ${output}
    fails_if: File ended prematurely|CRC mismatch|partial file|Output file is empty
    timeout: 86400
    variants:
      public: {width: 854, height: 480, crf: 26, kbps: 96}
      institution: {width: 1920, height: 1080, crf: 20, kbps: 192}

  jpeg:
    format: jpg
    expect: [fmt/41, fmt/42, fmt/43, fmt/44]
    command: ${imagemagick} ${input}[0] -profile ${srgb_profile} ${to_jpeg} ${output}
    fallbacks:
      - ${imagemagick} ${input}[0] ${to_jpeg} ${output}
    fails_if: &damaged_image Premature end of JPEG|premature end of data|[Uu]nexpected end-of-file
    variants:
      public: {pixels: 1200, quality: 80}
      institution: {pixels: 4096, quality: 92}

  tiff:
    format: tif
    expect: [fmt/353, fmt/155]
    command: ${imagemagick} ${input} -compress none ${output}
    fails_if: *damaged_image

  mp3:
    format: mp3
    expect: [fmt/134]
    command: ${sox} -G ${input} -C ${kbps} -r 44100 -c 2 ${output}
    fallbacks:  # SoX reads no AAC, AC-3, Opus or WMA.
      - ${ffmpeg_reads} -map 0:a:0 -c:a libmp3lame -ar 44100 -ac 2 -b:a ${kbps}k ${output}
    fails_if: &damaged_sound FAIL sox|Premature EOF|decode_frame\(\) failed|Packet corrupt|partial file
    timeout: 14400
    variants:
      public: {kbps: 128}
      institution: {kbps: 256}

  wav:
    format: wav
    expect: [fmt/6, fmt/141, fmt/142, fmt/143, fmt/712]
    command: ${sox} ${input} ${output}
    fallbacks:  # SoX keeps the bit depth, but cannot write past 4 GiB.
      - ${ffmpeg_reads} -map 0:a:0 -c:a pcm_s24le -rf64 auto ${output}
    fails_if: *damaged_sound
    timeout: 14400

  pdf:
    format: pdf
    command: ${to_pdf} -dPDFSETTINGS=/${settings} -dCompatibilityLevel=1.7 -f ${input}
    fails_if: &damaged_pdf '\*\*\*\* Error|No pages will be processed|no startxref token|requires a password'
    variants:
      public: {settings: screen}
      institution: {settings: ebook}

  pdfa:
    format: pdf
    expect: [fmt/477]
    command: >-
      ${to_pdf} ${as_pdfa} -sColorConversionStrategy=RGB
      --permit-file-read=${srgb_profile} -sProfile=${srgb_profile} -c ${srgb_intent} -f ${input}
    fallbacks:
      - ${to_pdf} ${as_pdfa} -sColorConversionStrategy=UseDeviceIndependentColor -f ${input}
    fails_if: *damaged_pdf

policies:
  video:
    puids: [fmt/569, fmt/573, fmt/199, fmt/357, x-fmt/384, fmt/797, fmt/5, fmt/337, x-fmt/152, x-fmt/382, fmt/945,
            x-fmt/385, x-fmt/386, fmt/425, fmt/585, fmt/640, fmt/649, fmt/133, fmt/441,
            fmt/200, fmt/783, fmt/784, fmt/785, fmt/786, fmt/787, fmt/788, fmt/789, fmt/790, fmt/791]
    extensions: [mkv, webm, mp4, m4v, 3gp, mov, avi, dv, flv, ogv, mpg, mpeg, vob, m2v, m2ts, mts, wmv, mxf]
    access: [h264]

  # No DPX: a scan is a film, not a hundred thousand stills.
  image:
    puids: [fmt/353, fmt/155, fmt/1917, x-fmt/387, x-fmt/388, x-fmt/399,
            fmt/41, fmt/42, fmt/43, fmt/44, x-fmt/390, x-fmt/391, x-fmt/398, fmt/645, fmt/1507,
            fmt/11, fmt/12, fmt/13, fmt/3, fmt/4, fmt/114, fmt/115, fmt/116, fmt/117, fmt/118, fmt/119,
            x-fmt/392, x-fmt/92, x-fmt/367, fmt/402, fmt/566, fmt/567, fmt/568]
    extensions: [tif, tiff, jpg, jpeg, png, gif, bmp, jp2, psd, tga, webp]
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
    preservation: [copy]
