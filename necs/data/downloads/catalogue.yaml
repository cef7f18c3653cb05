# Where each data set is published, at a fixed commit. Files are listed by their names on your disk.
eth:
  credit: Pellegrini, Ess, Schindler and Van Gool (2009)
  repository: crowdbotp/OpenTraj
  commit: 97ec1d5e1b579f26febeaa9083705952deac338a
  files:
    seq_eth/obsmat.txt:
      path: datasets/ETH/seq_eth/obsmat.txt
      size: 1158040
      checksum: sha256:d452ae2185ecb1164c2fdf31e75f6236f4c2ffc02c751a6b2ae921740cbc60d1
    seq_eth/groups.txt:
      path: datasets/ETH/seq_eth/groups.txt
      size: 691
      checksum: sha256:adc0347d1c6d969cd41b429cabca1bf462c0b240357d155ec3a5140a2d674893

ucy:
  credit: Lerner, Chrysanthou and Lischinski (2007)
  repository: crowdbotp/OpenTraj
  commit: 97ec1d5e1b579f26febeaa9083705952deac338a
  files:
    zara01/obsmat.txt:
      path: datasets/UCY/zara01/obsmat.txt
      size: 632141
      checksum: sha256:bd999ebcfbc506821fa5032a10b9101e150defcff85f1ef037d09ce7c6a8c2aa
    zara01/groups.txt:
      path: datasets/UCY/zara01/groups.txt
      size: 339
      checksum: sha256:13e43c938e01cd8c3dca4e3144aa0acaf6adfe75c4374bc41bbfbfbc199b3a89
    zara02/obsmat.txt:
      path: datasets/UCY/zara02/obsmat.txt
      size: 1208066
      checksum: sha256:0b29bdacd54b971299b741f291d9b0eac0ce9aeec9901e75576c529a39523e9b
    zara02/groups.txt:
      path: datasets/UCY/zara02/groups.txt
      size: 419
      checksum: sha256:8ae568fe9e62bf5be886bce898abda4ce82dd52bf4b09d4d89a4d6b105f1b1f5
    students03/obsmat.txt:
      path: datasets/UCY/students03/obsmat.txt
      size: 2752596
      checksum: sha256:d9fd7048eab7d3d9550d7ac4f59b19d97a87612310e8c8e48cf3aaf59764ff80
    students03/groups.txt:
      path: datasets/UCY/students03/groups.txt
      size: 1188
      checksum: sha256:93f1c1d59e089de38ca9d3a81d1592f8add87fac92130abdedcc3a8267177e02

eth_ucy:
  credit: Pellegrini, Ess, Schindler and Van Gool (2009), and Lerner, Chrysanthou and Lischinski (2007)
  repository: StanfordASL/Trajectron-plus-plus
  commit: 1031c7bd1a444273af378c1ec1dcca907ba59830
  files:
    biwi_eth.txt:
      path: experiments/pedestrians/raw/raw/all_data/biwi_eth.txt
      size: 116970
      checksum: sha256:cf8d3fd342a15f409ebc2a1fc76b91a0f06390bd21f1e11410f3859331ab082b
    biwi_hotel.txt:
      path: experiments/pedestrians/raw/raw/all_data/biwi_hotel.txt
      size: 143799
      checksum: sha256:9caa771bb9153d6b809dd0916b6f86761b641e6bbb15e766c1de3133fbbb7fcf
    crowds_zara01.txt:
      path: experiments/pedestrians/raw/raw/all_data/crowds_zara01.txt
      size: 205711
      checksum: sha256:1147a1962a09abfb86f28c6cddcac862e095a0cf129b3016385b69eacdd09d85
    crowds_zara02.txt:
      path: experiments/pedestrians/raw/raw/all_data/crowds_zara02.txt
      size: 392227
      checksum: sha256:8a649d0f8c9ae75c87c4d23a85f892786b0aa30266e996c7be03e69dafff22ff
    crowds_zara03.txt:
      path: experiments/pedestrians/raw/raw/all_data/crowds_zara03.txt
      size: 199834
      checksum: sha256:16b3e899932c4baacd07f45013d5b921f90bc5a29eb2b0fe42f4d7c904ac3108
    students001.txt:
      path: experiments/pedestrians/raw/raw/all_data/students001.txt
      size: 879714
      checksum: sha256:a6d87f278d94136fe39b8be91555487a29ac77259ae403b9dba2d5c18caf7b5b
    students003.txt:
      path: experiments/pedestrians/raw/raw/all_data/students003.txt
      size: 724279
      checksum: sha256:e25798b660634330aa89f8bb259425de720e84d0873902726c1d1f4ccff21d6c
    uni_examples.txt:
      path: experiments/pedestrians/raw/raw/all_data/uni_examples.txt
      size: 109307
      checksum: sha256:61f432c0ab3070ed0ef150fbeabcd7baf839cab5495a46e6105bd747f0a092a7

juelich:
  credit: the Pedestrian Dynamics Data Archive of Forschungszentrum Jülich
  repository: crowdbotp/OpenTraj
  commit: 97ec1d5e1b579f26febeaa9083705952deac338a
  files:
    one_way/uo-050-180-180.txt:
      path: datasets/HERMES/Corridor-1D/uo-050-180-180.txt
      size: 309674
      checksum: sha256:a9bf49f9ca11b4953b4a16f0103523cc719c1d86e209149b5e4a402148ba2101
    one_way/uo-100-180-180.txt:
      path: datasets/HERMES/Corridor-1D/uo-100-180-180.txt
      size: 698157
      checksum: sha256:7890b82f9aa040dedc35a7b88bbf88aac1590678ef7745d4b5fa55d1feb6008d
    one_way/uo-145-180-180.txt:
      path: datasets/HERMES/Corridor-1D/uo-145-180-180.txt
      size: 1345138
      checksum: sha256:289bf242cb6446c7f865005c3de4f1dad5ebd657f34a1e5c837e37a7bd60201a
    one_way/uo-180-180-070.txt:
      path: datasets/HERMES/Corridor-1D/uo-180-180-070.txt
      size: 2481228
      checksum: sha256:02553626d956882874f40440dc7507c24c4c3448c53da4c8384cf8845daf506d
    one_way/uo-180-180-120.txt:
      path: datasets/HERMES/Corridor-1D/uo-180-180-120.txt
      size: 1802782
      checksum: sha256:b81717c3f6fb9d0964878a877fd4187bf6061ceb640ae17c1767efc095dbd75b
    one_way/uo-180-180-180.txt:
      path: datasets/HERMES/Corridor-1D/uo-180-180-180.txt
      size: 1699136
      checksum: sha256:e2e00a6c1698bc09066c600a1828a6637d09eaa00353936a2f1451252beaa24b
    two_way/bo-360-050-050.txt:
      path: datasets/HERMES/Corridor-2D/bo-360-050-050.txt
      size: 590492
      checksum: sha256:2204d4717d6be01f5ee4dbe65dd67d88ef71e5eb3024fa1998037fe9ff8e9081
    two_way/bo-360-090-090.txt:
      path: datasets/HERMES/Corridor-2D/bo-360-090-090.txt
      size: 1271763
      checksum: sha256:41f960a0f7b4178c133bc7af9c709be9b3412072d797e6d7850e49d1ed55d485
    two_way/bo-360-120-120.txt:
      path: datasets/HERMES/Corridor-2D/bo-360-120-120.txt
      size: 2516942
      checksum: sha256:ca7fbe020df1a208acfa6a78552dbad9e3ca7c36c202b0e03c171af6108cdfec

lyon:
  credit: Dufour et al., the MADRAS project, Zenodo record 13830435 (CC BY 4.0)
  repository: PedestrianDynamics/madras-data-app
  commit: b8f61636a0609bfc1ccf48e6fe046946a007b128
  files:
    top_view/train/Topview_2D.txt:
      path: data/trajectories/Topview_2D.txt
      size: 3979246
      checksum: sha256:adb0b2ffc07f8259aab606975f282da1d610cfb389f94535dd3a0dcdd87ed5a8
    top_view/test/Topview_2E.txt:
      path: data/trajectories/Topview_2E.txt
      size: 1544288
      checksum: sha256:504094c4048fa50e5b4240eaf47a4158678f8d8fd16a54b13f68c570f59c8e28

grand_central:
  credit: Yi, Li and Wang (2015), on video by Zhou, Wang and Tang (2011); no licence is stated
  repository: crowdbotp/OpenTraj
  commit: 97ec1d5e1b579f26febeaa9083705952deac338a
  # 12,684 files, too many to ask for singly. The id of their git tree is a checksum of them all.
  folders:
    Annotation:
      path: datasets/GC/Annotation
      tree: 073565c289d00080301e4d5c19a13a145f08db7f
