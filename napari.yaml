name: napari-oct-layers
display_name: OCT Layers
categories: [Segmentation, Measurement, IO]
on_activate: octlayers.plugin.warming:activate
contributions:
  commands:
    - id: napari-oct-layers.read
      python_name: octlayers.plugin.contributions.reader:get_reader
      title: Open an OCT scan or result
    - id: napari-oct-layers.sample
      python_name: octlayers.plugin.contributions.reader:sample
      title: Open the phantom
    - id: napari-oct-layers.second_visit
      python_name: octlayers.plugin.contributions.reader:later_sample
      title: Open the phantom's second visit
    - id: napari-oct-layers.write
      python_name: octlayers.plugin.contributions.writer:write_layer
      title: Save an OCT result
    - id: napari-oct-layers.write_all
      python_name: octlayers.plugin.contributions.writer:write_layers
      title: Save an OCT result with its scan
    - id: napari-oct-layers.panel
      python_name: octlayers.plugin.panels.panel:Panel
      title: Segment, inspect, correct and measure
    - id: napari-oct-layers.train
      python_name: octlayers.plugin.panels.train_panel:TrainPanel
      title: Train a model
    - id: napari-oct-layers.review
      python_name: octlayers.plugin.panels.review_panel:ReviewPanel
      title: Review a batch
    - id: napari-oct-layers.compare
      python_name: octlayers.plugin.comparing.compare_panel:ComparePanel
      title: Compare two visits
  readers:
    - command: napari-oct-layers.read
      accepts_directories: true
      filename_patterns:
        ["*.vol", "*.e2e", "*.sdb", "*.xml", "*.dcm", "*.dicom", "*.fda", "*.fds", "*.oct",
         "*.img", "*.eye", "*.nii", "*.nii.gz", "*.npy", "*.npz", "*.mat",
         "*.mha", "*.mhd", "*.nrrd", "*.nhdr", "*.avi", "*.mp4", "*.mov", "*DICOMDIR",
         "*.png", "*.jpg", "*.jpeg", "*.bmp", "*.tif", "*.tiff"]
  writers:
    - command: napari-oct-layers.write
      display_name: OCT boundaries
      layer_types: [shapes]
      filename_extensions: [.npz, .csv, .tif, .tiff, .nii, .nii.gz, .mha, .nrrd, .ply, .eye, .dcm, .png, .pdf]
    - command: napari-oct-layers.write_all
      display_name: OCT result
      layer_types: [image+, shapes+, surface*, vectors*, points*, labels*]
      filename_extensions: [.npz]
  sample_data:
    - command: napari-oct-layers.sample
      key: phantom
      display_name: Macula phantom
    - command: napari-oct-layers.second_visit
      key: phantom_second_visit
      display_name: Macula phantom, second visit
  widgets:
    - command: napari-oct-layers.panel
      display_name: Segment
    - command: napari-oct-layers.train
      display_name: Train
    - command: napari-oct-layers.review
      display_name: Review
    - command: napari-oct-layers.compare
      display_name: Compare
